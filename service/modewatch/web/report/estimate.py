"""The report of `modewatch estimate`. Its plots show the first method that found a mode."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from modewatch.estimators import methods
from modewatch.estimators.checking import Signals
from modewatch.estimators.following import follow
from modewatch.estimators.mode import FittedMode
from modewatch.estimators.poles import damping_pct, frequency_hz
from modewatch.estimators.preparing import usable_channels
from modewatch.estimators.spectra.analysis import MIN_SAMPLES, spectrogram_of, spectrum_of
from modewatch.model.block import Block, Floats
from modewatch.model.channels import Channel
from modewatch.model.errors import InputError
from modewatch.recordings.recording import Recording
from modewatch.toolbox.comparing import Comparison, Opinion
from modewatch.toolbox.running import find_modes
from modewatch.web.report import plots
from modewatch.web.report.comparison import methods_table, modes_table, residues_table
from modewatch.web.report.document import Chapter, Part, Plot, new_figure, write_document
from modewatch.web.report.drawing import drawable_block
from modewatch.web.report.quality import Quality
from modewatch.web.report.table import Table
from modewatch.web.report.wording import period, with_unit

PLOTTED_CHANNELS = 4
PLOTTED_MODES = 6
PLOTTED_ORDERS = 4  # methods
WINDOWS = 20
LONGEST_WINDOW_S = 600.0
LONGEST_SPECTRUM_S = 1800.0


def write_report(
    path: Path,
    recording: Recording,
    comparison: Comparison,
    more: Sequence[Chapter],
    on_progress: Callable[[float], None],
) -> None:
    """`more` follows the modes."""
    signals = comparison.signals
    main = comparison.main
    contents = {
        "Modes": _modes(comparison, main),
        "Signals": _signals(signals, main),
        "Spectra": _spectra(signals, main),
        "Poles over orders": _over_orders(comparison),
        "Damping over time": _over_time(main),
    }
    sections = []
    for done, (heading, drawn) in enumerate(contents.items()):
        on_progress(done / len(contents))
        if parts := list(drawn):
            sections.append(Chapter(heading, parts))
    sections[1:1] = more
    quality = Quality()
    quality.add(Block(recording.channels, recording.times, recording.values))
    sections.append(quality.section(recording.notes, {}))
    subtitle = f"Modes of {period(signals.start_s, signals.start_s + signals.duration_s)}"
    write_document(path, recording.name, subtitle, sections)


def _strongest(main: Opinion) -> list[FittedMode]:
    return sorted(
        sorted(main.modes, key=lambda mode: -mode.amplitude)[:PLOTTED_MODES],
        key=lambda mode: mode.frequency_hz,
    )


def _modes(comparison: Comparison, main: Opinion | None) -> Iterator[Part]:
    if comparison.opinions:
        yield (
            modes_table(comparison)
            if main
            else "No mode stands clear of the noise. That says nothing of damping."
        )
        yield methods_table(comparison)
    if (residues := residues_table(comparison)).rows:
        yield residues
    yield from (f"Note: {note}." for note in comparison.notes)
    if main:
        names, modes = main.modes.channels, _strongest(main)
        shapes = [
            (f"{mode.frequency_hz:.2f} Hz", dict(zip(names, mode.shape, strict=True))) for mode in modes
        ]
        yield plots.shapes(
            shapes, f"Shapes by {main.modes.method}. Opposite arrows swing against each other."
        )
        rows = [
            (
                f"{mode.frequency_hz:.3f} Hz",
                ", ".join(
                    f"{names[at]} {mode.participation[at]:.2f}" for at in np.argsort(-mode.participation)[:4]
                ),
            )
            for mode in modes
        ]
        if len(names) > 1:
            yield Table(["mode", "largest participation factors"], rows)


def _shown(signals: Signals, main: Opinion | None) -> list[int]:
    """Where the modes are largest, and of one quantity so that their spectra can be averaged."""
    sizes = np.abs(main.modes.shape).max(axis=0) if main else np.ones(len(signals.channels))
    usable = signals.usable()
    ranked = [int(at) for at in np.argsort(-sizes, kind="stable") if usable[at]]
    quantities = [Channel.parse(name).quantity for name in signals.channels]
    return sorted([at for at in ranked if quantities[at] == quantities[ranked[0]]][:PLOTTED_CHANNELS])


def _plotted(signals: Signals, caption: str, fit: Floats | None = None) -> Plot:
    times = signals.start_s + np.arange(len(signals.values)) / signals.rate_hz
    drawn = drawable_block(Block(signals.channels, times, signals.values)).values
    if fit is not None:
        fit = fit - np.nan_to_num(signals.values - drawn)  # an angle's fit loses the same drift
    return plots.signals(list(map(with_unit, signals.channels)), times, drawn, caption, fit)


def _signals(signals: Signals, main: Opinion | None) -> Iterator[Part]:
    shown = _shown(signals, main)
    fitted = main is not None and main.modes.fit is not None
    if not (main and fitted and main.stretch is signals):
        yield _plotted(signals.columns(shown), f"{len(shown)} of the {len(signals.channels)} channels.")
    if main and main.modes.fit is not None:
        caption = f"The stretch that {main.modes.method} fitted, and the sum of all its poles and a trend."
        yield _plotted(main.stretch.columns(shown), caption, main.modes.fit[:, shown])


def _decibels(power: Floats) -> Floats:
    """The mean over the last axis, NaN where no channel has data."""
    count = np.isfinite(power).sum(axis=-1)
    return 10 * np.log10(np.nansum(power, axis=-1) / np.where(count, count, np.nan) + 1e-300)


def _spectra(signals: Signals, main: Opinion | None) -> Iterator[Part]:
    shown = signals.columns(_shown(signals, main))
    stretch = main.stretch.columns(_shown(signals, main)) if main else shown
    stretch = stretch.rows(0, round(LONGEST_SPECTRUM_S * stretch.rate_hz))
    if len(stretch.values) < 4 * MIN_SAMPLES or not usable_channels(stretch.values).any():
        return
    if main and main.modes.fit is not None:  # a ringdown is too short to average over
        spectra = [spectrum_of(stretch, "multitaper", tapers=2), spectrum_of(stretch, "stft")]
    else:
        spectra = [spectrum_of(stretch, method) for method in ("multitaper", "welch", "yule_walker")]
    curves = {found.method: (found.frequency_hz, _decibels(found.power)) for found in spectra}
    span = period(stretch.start_s, stretch.start_s + stretch.duration_s)
    caption = f"The mean spectrum of those channels, {span}. Dotted lines mark the modes."
    yield plots.spectrum(curves, main.modes.frequency_hz.tolist() if main else [], caption)
    window_s = max(min(shown.duration_s / 4, 60), MIN_SAMPLES / shown.rate_hz)
    columns = spectrogram_of(shown.windows(window_s, max(window_s / 8, shown.duration_s / 300)), "stft")
    caption = f"Their spectrogram, from windows of {window_s:.0f} s. White stretches lack data."
    yield plots.spectrogram(columns.times, columns.frequency_hz, _decibels(columns.power), caption)


def _over_orders(comparison: Comparison) -> Iterator[Part]:
    tried = [opinion for opinion in comparison.opinions if len(opinion.modes.poles.over_orders) > 1][
        :PLOTTED_ORDERS
    ]
    if not tried and comparison.opinions:
        stretch, found, options = comparison.opinions[0]
        method = "prony" if found.method in methods.RINGDOWN else "ssi"
        with suppress(InputError):
            tried = [Opinion(stretch, find_modes(stretch, method, band_hz=options["band_hz"]), options)]
    if not tried:
        return
    figure = new_figure(0.4 + 2.2 * len(tried))
    rows = figure.subplots(len(tried), sharex=True, squeeze=False)[:, 0]
    for axes, (_, found, options) in zip(rows, tried, strict=True):
        orders = [order for order, poles in found.poles.over_orders.items() for _ in poles]
        poles = np.concatenate([*found.poles.over_orders.values(), []])
        dots = axes.scatter(
            frequency_hz(poles), orders, 18, damping_pct(poles), cmap="viridis", vmin=0, vmax=20
        )
        for mode in found:
            axes.axvline(mode.frequency_hz, color=plots.GREY, linestyle=":", linewidth=1)
        axes.set(title=found.method, ylabel="Order", xlim=(0, options["band_hz"][1]))
        axes.yaxis.get_major_locator().set_params(integer=True)
    rows[-1].set_xlabel("Frequency (Hz)")
    figure.colorbar(dots, ax=rows, label="Damping (%)", pad=0.015, extend="both")
    yield Plot(figure, "A true mode is a straight column of one colour. Poles that fit noise wander.")


def _over_time(main: Opinion | None) -> Iterator[Part]:
    if not main:
        return
    stretch, found, options = main
    window_s = min(stretch.duration_s / 2, LONGEST_WINDOW_S)
    windows = stretch.windows(window_s, (stretch.duration_s - window_s) / WINDOWS)
    targets_hz = [mode.frequency_hz for mode in _strongest(main)]
    try:
        tracks = follow(windows, partial(find_modes, method=found.method, **options), targets_hz, 0.05)
    except InputError:
        tracks = []
    trends = [
        plots.Trend(f"{track.target_hz:.2f} Hz", track.times, track.damping_pct, track.damping_ci_pct)
        for track in tracks
        if any(track.modes)
    ]
    caption = f"Damping by {found.method} with its 95 % interval, from the {window_s:.0f} s up to each time."
    yield (
        plots.damping(trends, caption) if trends else "The stretch is too short to follow a mode through it."
    )
