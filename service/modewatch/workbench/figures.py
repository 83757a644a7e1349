"""The plots of the workbench's results, in the reports' style."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import wraps
from typing import TYPE_CHECKING, Any, ParamSpec

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from modewatch.estimators.following import Track
from modewatch.estimators.mode import FittedMode
from modewatch.estimators.spectra.analysis import Spectrogram, Spectrum
from modewatch.model.channels import Channel, mode_channels
from modewatch.model.incident_fold import Course
from modewatch.model.incident_record import IncidentSummary
from modewatch.model.messages import Alarm, Ringdown
from modewatch.recordings.recording import Recording
from modewatch.toolbox.shapes import aligned, by_name
from modewatch.web.report import events, plots
from modewatch.web.report.document import new_figure
from modewatch.web.report.drawing import drawable
from modewatch.web.report.plots import GREY, SEVERITY_COLOURS, on_axis, stacked
from modewatch.web.report.wording import UNITS, is_unix, labels, short, title, with_unit

if TYPE_CHECKING:
    from modewatch.workbench.energy import EnergyFlow
    from modewatch.workbench.model_check import ModelCheck
    from modewatch.workbench.recording import ShownRecording
    from modewatch.workbench.results import ShownModes
    from modewatch.workbench.study import Followed

MOST_ROWS = 6
MOST_LINES = 8  # as many as there are colours. The rest are grey
MOST_BARS = 12
MOST_SHAPES = 3
SPIKE_SPANS = 4  # times the range of nearly all samples
MODEL_COLOUR = "#d55e00"
BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1.03)}

Arguments = ParamSpec("Arguments")


def _styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """The reports' style must not spread to a notebook's other plots."""

    @wraps(draw)
    def styled(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Figure:
        with matplotlib.rc_context():
            figure = draw(*arguments, **keywords)
            for axes in figure.axes:  # ticks are made late, in whatever style holds then
                axes.get_xticklabels()
                axes.get_yticklabels()
            return figure

    return styled


def _nothing(text: str) -> Figure:
    figure = new_figure(0.6)
    figure.text(0.5, 0.5, text, ha="center", va="center")
    return figure


def _lines(axes: Axes, x: np.ndarray, curves: dict[str, np.ndarray], **style: Any) -> None:
    """The first are named, and drawn over the rest."""
    names, lines = labels(list(curves)[:MOST_LINES], 26), list[Line2D]()
    for name, curve in curves.items():
        if name in names:
            lines += axes.plot(x, curve, zorder=3 - len(lines) / 100, rasterized=True, **style)
        else:
            axes.plot(x, curve, color="#d5dbe1", linewidth=0.7, zorder=1, rasterized=True)
    more = len(curves) - len(names)
    axes.legend(lines, names.values(), title=f"{more} more in grey" if more else None, **BESIDE)


@_styled
def recording(shown: Recording) -> Figure:
    groups: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    for name in shown.channels:
        groups[Channel.parse(name).quantity][name] = drawable(name, shown.times, shown[name])
    figure, rows = stacked(len(groups), 2.1, shown.times[0])
    for axes, (quantity, curves) in zip(rows, groups.items(), strict=True):
        ranked = sorted(curves, key=lambda name: -np.nansum(np.diff(curves[name]) ** 2))
        ranked = ranked if len(curves) > MOST_LINES else list(curves)
        _lines(axes, on_axis(shown.times), {name: curves[name] for name in ranked}, linewidth=0.7)
        heading = with_unit(f"*.{quantity}").removeprefix("*.") if quantity else "as recorded"
        axes.set_title(heading + _without_spikes(axes, list(curves.values())))
    return figure


def _without_spikes(axes: Axes, curves: list[np.ndarray]) -> str:
    """A few wild samples must not squeeze the rest flat. Returns what to say of them."""
    known = [own for curve in curves if len(own := curve[np.isfinite(curve)])] or [np.zeros(1)]
    least, lows, highs, most = np.array([np.percentile(own, [0, 0.2, 99.8, 100]) for own in known]).T
    low, high = lows.min(), highs.max()
    if not 0 < SPIKE_SPANS * (high - low) < most.max() - least.min():
        return ""
    axes.set_ylim(low - (high - low) / 2, high + (high - low) / 2)
    return f", with brief peaks cut off: it ranges from {least.min():.5g} to {most.max():.5g}"


@_styled
def incidents(found: Sequence[IncidentSummary], source: "ShownRecording") -> Figure:
    if not found:
        return _nothing("There was no incident.")
    shown = sorted(sorted(found, key=lambda own: own.severity)[:MOST_ROWS], key=lambda own: own.since)
    figure, rows = stacked(len(shown), 1.9, source.times[0])
    for axes, incident in zip(rows, shown, strict=True):
        name = incident.channel or ""
        if name not in source.channels and name not in source.powers:
            name = source.channels[mode_channels(source.channels)[0]]
        curve = drawable(name, source.times, source[name], incident.frequency_hz)
        axes.plot(on_axis(source.times), curve, linewidth=0.6, rasterized=True)
        span = on_axis([incident.since, incident.ended or source.times[-1]])
        axes.axvspan(*span, color=SEVERITY_COLOURS[incident.severity], alpha=0.1, linewidth=0)
        axes.set_title(short(f"{title(incident)} · {incident.severity}", 110))
        unit = UNITS.get(Channel.parse(name).quantity)
        axes.set_ylabel(short(name, 24) + (f" ({unit})" if unit else ""))
    if len(found) > len(shown):
        figure.suptitle(f"{len(shown)} of {len(found)} incidents, the critical ones first")
    return figure


@_styled
def alarms(courses: Sequence[Course[Alarm]], span_s: tuple[float, float]) -> Figure:
    if not courses:
        return _nothing("There was no alarm.")
    figure = events.timeline(courses, span_s)
    figure.axes[0].set_title("Alarms in force: thick red ones became critical")
    return figure


@_styled
def tracked(followed: Sequence["Followed"]) -> Figure:
    trends = []
    for own in sorted(followed, key=lambda own: -own.course.count)[:MOST_ROWS]:
        table = np.array([(time, mode.damping_pct, *mode.damping_ci_pct) for time, mode in own.estimates])
        lost = 1 + np.flatnonzero(np.diff(table[:, 0]) > 60)  # no line is drawn while it was not seen
        table = np.insert(table, lost, table[lost] * [1, np.nan, np.nan, np.nan], axis=0)
        name = f"{own.course.frequency_hz:.2f} Hz ({own.course.name}){', may be a force' * bool(own.remark)}"
        trends.append(plots.Trend(name, table[:, 0], table[:, 1], table[:, 2:]))
    return (
        plots.damping_figure(sorted(trends, key=lambda own: own.title))
        if trends
        else _nothing("No mode was tracked.")
    )


@_styled
def track(found: Track) -> Figure:
    return plots.damping_figure(
        [plots.Trend(f"{found.target_hz:.2f} Hz", found.times, found.damping_pct, found.damping_ci_pct)]
    )


@_styled
def ringdowns(found: Sequence[Ringdown]) -> Figure:
    points = [
        (mode.frequency_hz, mode.damping_pct, *mode.damping_ci_pct) for own in found for mode in own.modes
    ]
    if not points:
        return _nothing("There was no ringdown.")
    figure = new_figure()
    axes = figure.subplots()
    _intervals(axes, points, color="C0")
    _modal_plane(axes, "The modes of each ringdown, with 95 % intervals")
    return figure


@_styled
def modes(found: "ShownModes") -> Figure:
    if not found:
        return _nothing("No mode stands clear of the noise.")
    largest = sorted(
        sorted(found, key=lambda own: -own.amplitude)[:MOST_SHAPES], key=lambda own: own.frequency_hz
    )
    figure, axes, below = _plane_over(len(largest) * (len(found.channels) > 1))
    if found.members:
        _intervals(
            axes, [_point(own) for members in found.members for own in members], color=GREY, label="events"
        )
    _intervals(axes, [_point(mode) for mode in found], color="C0", label=found.method, linewidth=2)
    close_up = axes.get_xlim(), axes.get_ylim()
    _modal_plane(axes, "Modes, with 95 % intervals")
    if found.members:  # the events differ by too little to be told apart on the whole plane
        axes.set(xlim=close_up[0], ylim=close_up[1])
    for own, mode in zip(below, largest, strict=False):
        plots.compass(own, by_name(found.channels, mode.shape))
        own.set_title(f"Shape at {mode.frequency_hz:.2f} Hz", loc="center")
    return figure


@_styled
def model_check(check: "ModelCheck") -> Figure:
    shaped = [pair for pair in check if pair.shape_agreement is not None][:MOST_SHAPES]
    figure, axes, below = _plane_over(len(shaped))
    if points := [_point(pair.measured) for pair in check if pair.measured]:
        _intervals(axes, points, color="C0", label="measured")
    model = np.array([(pair.model.frequency_hz, pair.model.damping_pct) for pair in check if pair.model])
    axes.plot(
        *model.reshape(-1, 2).T, "x", color=MODEL_COLOUR, markersize=7, markeredgewidth=1.6, label="model"
    )
    for measured, other, _ in check:
        if measured and other:
            ends = (measured.frequency_hz, other.frequency_hz), (measured.damping_pct, other.damping_pct)
            axes.plot(*ends, ":", color=GREY)
    _modal_plane(axes, "Measured modes with 95 % intervals, each joined to its partner in the model")
    for own, (measured, other, alike) in zip(below, shaped, strict=True):
        assert measured and other
        shape = by_name(check.channels, measured.shape)
        plots.compass(own, shape)
        tips = np.array(list(aligned(other.shape, shape).values()))
        own.plot(tips.real, tips.imag, "x", color=MODEL_COLOUR, markeredgewidth=1.6, clip_on=False)
        own.set_title(f"{measured.frequency_hz:.2f} Hz: shapes agree to {alike:.2f}", loc="center")
    return figure


def _point(mode: FittedMode) -> tuple[float, ...]:
    return mode.frequency_hz, mode.damping_pct, *mode.damping_ci_pct


def _plane_over(shapes: int) -> tuple[Figure, Axes, list[Axes]]:
    figure = new_figure(2.8 + 2.1 * bool(shapes))
    grid = figure.add_gridspec(1 + bool(shapes), MOST_SHAPES, height_ratios=[2.8, 2.1][: 1 + bool(shapes)])
    return figure, figure.add_subplot(grid[0, :]), [figure.add_subplot(grid[1, at]) for at in range(shapes)]


def _intervals(
    axes: Axes, points: Sequence[Sequence[float]], color: str, label: str = "", linewidth: float = 1
) -> None:
    hz, damping, low, high = np.array(points).T
    axes.vlines(hz, low, high, color=color, linewidth=linewidth)
    axes.plot(hz, damping, "o", color=color, markersize=3 + linewidth, label=label)


def _modal_plane(axes: Axes, heading: str) -> None:
    low, high = np.clip(axes.get_ylim(), -10, 40)
    axes.set(
        title=heading, xlabel="Frequency (Hz)", ylabel="Damping (%)", ylim=(min(low, 0), 1.1 * max(high, 5))
    )
    axes.set_xlim(0, 1.15 * axes.get_xlim()[1])
    if axes.get_legend_handles_labels()[0]:
        axes.legend(**BESIDE)


@_styled
def energy(flow: "EnergyFlow") -> Figure:
    figure = new_figure(3.8)
    curves, bars = figure.subplots(1, 2, width_ratios=(2.3, 1))
    roles = {"entry": " (entry)", "source": " (source)"}
    named = {
        short(terminal.name, 17) + roles[terminal.role] if terminal.role in roles else terminal.name: curve
        for terminal, curve in zip(flow.terminals, flow.energy.T, strict=True)
        if np.isfinite(terminal.energy)
    }
    _lines(curves, on_axis(flow.times), named)
    curves.set(
        title=f"Energy at {flow.frequency_hz:.3g} Hz out of each terminal: rising sends out",
        xlabel="Time (UTC)" if is_unix(flow.times[0]) else "Time (s)",
        ylabel=f"Energy ({flow.unit})",
    )
    curves.margins(x=0)
    largest = sorted(flow.stations, key=lambda name: (name != flow.source, -abs(flow.stations[name])))[
        :MOST_BARS
    ]
    shares = {name: share for name, share in flow.stations.items() if name in largest}
    bars.barh(
        range(len(shares)),
        list(shares.values()),
        0.6,
        color=["C0" if n == flow.source else GREY for n in shares],
    )
    bars.set_yticks(range(len(shares)), list(labels(shares, 16).values()))
    bars.set_xticks([-1, 0, 1], ["takes in", "0", "sends out"])
    bars.set(title="By station", xlim=(-1.1, 1.1), ylim=(max(len(shares), 6) - 0.5, -0.5))
    return figure


@_styled
def spectrum(found: Spectrum) -> Figure:
    figure = new_figure()
    axes, shown = figure.subplots(), found.frequency_hz >= min(plots.LOWEST_HZ, found.frequency_hz[-1] / 20)
    curves = {
        name: 10 * np.log10(own + 1e-300)
        for name, own in zip(found.channels, found.power[shown].T, strict=True)
    }
    _lines(axes, found.frequency_hz[shown], curves, linewidth=0.9)
    axes.set(xscale="log", xlabel="Frequency (Hz)", ylabel="Power density (dB)", title=found.method)
    axes.margins(x=0)
    plots.plain_log_ticks(axes.xaxis)
    return figure


@_styled
def spectrogram(found: Spectrogram) -> Figure:
    """Of the channels together, each beside its own mean, so that their units do not matter."""
    known = np.isfinite(found.power)
    power = np.where(known, found.power, 0)
    shares = (power / np.maximum(power.mean(axis=(0, 1)), 1e-300)).sum(axis=2)
    mean = shares / np.where(known.any(axis=2), known.sum(axis=2), np.nan)
    return plots.spectrogram_figure(found.times, found.frequency_hz, 10 * np.log10(mean + 1e-300))
