"""The plots that the reports share. Each takes plain arrays."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike, NDArray

from modewatch.model.block import Floats
from modewatch.model.channels import Channel
from modewatch.web.report.document import Plot, new_figure
from modewatch.web.report.wording import LONGEST_LABEL, is_unix, labels, short

GREY = "#8793a0"
SEVERITY_COLOURS = {"warning": "#e69f00", "critical": "#cf1f2e"}
LOWEST_HZ = 0.08
SPECTROGRAM_DEPTH_DB = 50
# A wide interval early on must not squeeze the rest of a damping plot flat.
DAMPING_LIMITS_PCT = (-10, 30)
NAMED_ARROWS = 7


class Trend(NamedTuple):
    """One mode's damping, NaN where it was not seen."""

    title: str
    times: Floats
    damping_pct: Floats
    interval_pct: Floats
    """Times × low and high."""
    levels_pct: tuple[float, float] | None = None
    """Critical and warning."""
    alarms: Sequence[tuple[float, float, str]] = ()
    """Start, end and severity."""
    expected_pct: Floats | None = None
    """What the flows would give."""


def signals(
    titles: Sequence[str],
    times: Floats,
    values: Floats,
    caption: str,
    fit: Floats | None = None,
) -> Plot:
    figure, rows = stacked(len(titles), 1.05, times[0])
    for column, (axes, title) in enumerate(zip(rows, titles, strict=True)):
        colour = "C0" if fit is None else GREY
        axes.plot(
            on_axis(times), values[:, column], color=colour, linewidth=0.8, label="measured", rasterized=True
        )
        if fit is not None:
            axes.plot(on_axis(times), fit[:, column], color="C0", label="fit", rasterized=True)
        axes.set_title(title)
    if fit is not None:
        figure.legend(*rows[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return Plot(figure, caption)


def waveforms(curves: Mapping[str, Floats], times: Floats, marks: Mapping[str, float], caption: str) -> Plot:
    """One row a curve, under its title. `marks` are named moments."""
    figure, rows = stacked(len(curves), 1.3, times[0])
    shown = {name: time for name, time in marks.items() if times[0] <= time <= times[-1]}
    for axes, (title, values) in zip(rows, curves.items(), strict=True):
        axes.plot(on_axis(times), values, linewidth=0.7, rasterized=True)
        axes.set_title(title)
        for (name, time), style in zip(shown.items(), cycle(("--", ":", "-.", "-"))):
            axes.axvline(on_axis([time])[0], color="#1d2630", linestyle=style, linewidth=1.1, label=name)
    if shown:
        figure.legend(*rows[0].get_legend_handles_labels(), loc="outside upper right", ncols=len(shown))
    return Plot(figure, caption)


def energy(
    panels: Mapping[str, Sequence[tuple[str, float, bool]]], caption: str, mark: str = "source"
) -> Plot:
    """Bars under each title. A bar is a name, its share, and whether it is the source."""
    rows = max(map(len, panels.values()))
    figure = new_figure(0.7 + 0.22 * rows)
    for place, (title, bars) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(1, max(2, len(panels)), place)
        colours = ["C0" if is_source else GREY for _, _, is_source in bars]
        axes.barh(range(len(bars)), [share for _, share, _ in bars], 0.6, color=colours)
        names = labels((name for name, _, _ in bars), 26)
        names |= {name: f"{short(name, LONGEST_LABEL)} ({mark})" for name, _, is_source in bars if is_source}
        axes.set_yticks(range(len(bars)), [names[name] for name, _, _ in bars])
        reach = 1.05 * max(1, *(abs(share) for _, share, _ in bars))
        axes.set(title=title, xlim=(-reach, reach), ylim=(rows - 0.5, -0.5))
        axes.set_xticks([-1, -0.5, 0, 0.5, 1], ["takes in", "", "0", "", "sends out"])
    return Plot(figure, caption)


def spectrum(curves: Mapping[str, tuple[Floats, Floats]], modes_hz: Sequence[float], caption: str) -> Plot:
    """Each curve is frequencies and power in dB."""
    figure = new_figure(2.8)
    axes = figure.subplots()
    for label, (frequency_hz, power_db) in curves.items():
        shown = frequency_hz >= LOWEST_HZ
        axes.plot(frequency_hz[shown], power_db[shown], label=label)
    for mode_hz in modes_hz:
        axes.axvline(mode_hz, color=GREY, linestyle=":", linewidth=1)
    axes.set(xscale="log", xlabel="Frequency (Hz)", ylabel="Power density (dB)")
    axes.margins(x=0)
    plain_log_ticks(axes.xaxis)
    axes.legend()
    return Plot(figure, caption)


def spectrogram(times: Floats, frequency_hz: Floats, power_db: Floats, caption: str) -> Plot:
    return Plot(spectrogram_figure(times, frequency_hz, power_db), caption)


def spectrogram_figure(times: Floats, frequency_hz: Floats, power_db: Floats) -> Figure:
    """The power is times × frequencies."""
    figure, (axes,) = stacked(1, 2.8, times[0])
    shown = frequency_hz >= LOWEST_HZ
    power_db = power_db[:, shown]
    top = np.nanmax(power_db)
    floor = max(top - SPECTROGRAM_DEPTH_DB, np.nanmedian(power_db) - 3)
    mesh = axes.pcolormesh(
        on_axis(times), frequency_hz[shown], power_db.T, vmin=floor, vmax=top, cmap="magma_r", rasterized=True
    )
    figure.colorbar(mesh, label="Power density (dB)", pad=0.015)
    axes.set(yscale="log", ylabel="Frequency (Hz)", ylim=frequency_hz[shown][[0, -1]])
    axes.grid(False)
    plain_log_ticks(axes.yaxis)
    return figure


def shapes(modes: Sequence[tuple[str, Mapping[str, complex]]], caption: str) -> Plot:
    """A compass for each title and shape."""
    columns = 3
    rows = -(-len(modes) // columns)
    figure = new_figure(2.6 * rows)
    for place, (title, shape) in enumerate(modes, start=1):
        axes = figure.add_subplot(rows, columns, place)
        compass(axes, shape)
        axes.set_title(short(title, 40), loc="center")
    return Plot(figure, caption)


def compass(axes: Axes, shape: Mapping[str, complex]) -> None:
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 90))
    for guide in (circle, circle / 2, np.array([-1, 1]), np.array([-1j, 1j])):
        axes.plot(guide.real, guide.imag, color="#d5dbe1", linewidth=0.8, zorder=0)
    parts = sorted(((name, part) for name, part in shape.items() if part), key=lambda item: -abs(item[1]))
    tips = np.array([part for _, part in parts])
    zero = np.zeros(len(tips))
    axes.quiver(
        zero, zero, tips.real, tips.imag, color="C0", angles="xy", scale_units="xy", scale=1, width=0.005
    )
    names = {name: Channel.parse(name).station for name in shape}
    if len(set(names.values())) < len(shape):
        names = {name: name for name in shape}
    shortened = labels(names.values(), 12)
    # Stations that swing together point the same way, so their names are stacked beside the circle.
    for side in (1, -1):
        named = [item for item in parts if np.copysign(1, item[1].real) == side][:NAMED_ARROWS]
        for row, (name, tip) in enumerate(sorted(named, key=lambda item: item[1].imag)):
            height = 0.25 * (row - (len(named) - 1) / 2)
            label = shortened[names[name]]
            axes.plot([tip.real, 1.12 * side], [tip.imag, height], ":", color=GREY, linewidth=0.6)
            axes.text(1.15 * side, height, label, ha="left" if side > 0 else "right", va="center", size=7.5)
    axes.set(xlim=(-2, 2), ylim=(-1.1, 1.1), aspect="equal")
    axes.set_axis_off()


def damping(trends: Sequence[Trend], caption: str) -> Plot:
    return Plot(damping_figure(trends), caption)


def damping_figure(trends: Sequence[Trend]) -> Figure:
    figure, rows = stacked(len(trends), 1.55, trends[0].times[0])
    for axes, trend in zip(rows, trends, strict=True):
        times = on_axis(trend.times)
        axes.fill_between(times, *trend.interval_pct.T, color="C0", alpha=0.18, linewidth=0, rasterized=True)
        axes.plot(times, trend.damping_pct, marker="." if len(times) < 40 else "")
        if trend.expected_pct is not None and np.isfinite(trend.expected_pct).any():
            axes.plot(
                times, trend.expected_pct, color="#1d2630", linestyle=":", label="expected from the flows"
            )
            axes.legend(loc="best")
        for level_pct in trend.levels_pct or ():
            axes.axhline(level_pct, color=GREY, linestyle="--", linewidth=0.9)
        for start, end, severity in trend.alarms:
            axes.axvspan(*on_axis([start, end]), color=SEVERITY_COLOURS[severity], alpha=0.13, linewidth=0)
        low, high = np.clip(axes.get_ylim(), *DAMPING_LIMITS_PCT)
        axes.set(title=short(trend.title, 80), ylabel="Damping (%)", ylim=(min(low, 0), max(high, 6)))
    return figure


def stacked(count: int, row_height_in: float, first_time: float) -> tuple[Figure, list[Axes]]:
    """Plots above one another that share a time axis."""
    figure = new_figure(0.6 + count * row_height_in)
    rows = list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])
    rows[-1].set_xlabel("Time (UTC)" if is_unix(first_time) else "Time (s)")
    for axes in rows:
        axes.margins(x=0)
    return figure, rows


def on_axis(times: ArrayLike) -> NDArray[Any]:
    seconds = np.asarray(times, float)
    return (seconds * 1000).astype("datetime64[ms]") if is_unix(seconds.flat[0]) else seconds


def plain_log_ticks(axis: Axis) -> None:
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FormatStrFormatter("%g"))
    axis.set_minor_formatter(NullFormatter())
