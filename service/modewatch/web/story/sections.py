"""The sections of an incident's story. The page and the saved report show the same ones."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.signal import spectrogram

from modewatch.model.block import Block, Floats
from modewatch.model.channels import mode_channels
from modewatch.model.evidence import IncidentEvidence
from modewatch.model.incident_record import IncidentSummary
from modewatch.model.messages import Mode, SustainedSwing
from modewatch.model.settings.zone import ZoneSettings
from modewatch.storage.incident_history import IncidentRecord
from modewatch.web.report import events, plots
from modewatch.web.report.document import Chapter, Part, Plot
from modewatch.web.report.excerpts import drawable, named_signal, plotted_unit
from modewatch.web.story.shape import Places, by_station, shape_plot, sides
from modewatch.web.story.verdict import origin, verdict

MOST_WAVEFORMS = 4
LONGEST_GAP_S = 60.0  # samples after a longer one belong to a later alarm, and are only in the files
WINDOW_CYCLES = 12  # of the swing, in each column of the spectrogram
WINDOW_S = (4.0, 40.0)
FEWEST_SAMPLES = 64
ENTRY_CAPTION = (
    "The dissipating energy flow, as a share of the largest station's. The station of entry takes it in by "
    "one terminal, and passes it on by others."
)
NO_SAMPLES = (
    "No samples of this incident are kept here. They are saved where the zone was analysed, and the oldest "
    "go when storage.samples_limit_mb is reached."
)


def sections(
    record: IncidentRecord,
    samples: Block | None,
    trend: Sequence[tuple[float, Mode]],
    places: Places,
    settings: ZoneSettings,
) -> Iterator[Chapter]:
    """`trend` is the incident's natural mode over time, if it has one."""
    if record.summary.test:
        yield Chapter("A test", ["This incident only proves the routing. There is nothing to plot."])
        return
    evidence = record.course.evidence
    yield Chapter("Waveform and spectrogram", list(_signals(record, evidence, samples, settings)))
    if len(trend) > 1:
        yield Chapter("Damping", [_damping(record, trend)])
    if evidence is None:
        if record.summary.frequency_hz:
            yield Chapter("Evidence", ["The monitor has kept no shape or evidence of this incident so far."])
        return
    swing, oscillation = _with_told_source(evidence.swing, record.summary), evidence.swing or evidence.mode
    if oscillation and (stations := by_station(oscillation.shape)):
        yield Chapter(
            "Shape", [sides(stations), shape_plot(stations, places, swing.source if swing else None)]
        )
    yield Chapter("Energy flow", list(_energy(swing)))
    yield Chapter("Evidence for the verdict", list(verdict(evidence)))


def _with_told_source(swing: SustainedSwing | None, summary: IncidentSummary) -> SustainedSwing | None:
    """A station that stood out only for a moment, and that the incident does not name, is no source."""
    if swing is None or swing.source == summary.source:
        return swing
    return swing.model_copy(update=dict.fromkeys(("source", "source_terminal", "source_outside")))


def _signals(
    record: IncidentRecord, evidence: IncidentEvidence | None, samples: Block | None, settings: ZoneSettings
) -> Iterator[Part]:
    if samples is None:
        yield NO_SAMPLES
        return
    summary, raised = record.summary, record.course.first.time
    stretches = np.cumsum(np.diff(samples.times, prepend=samples.times[0]) > LONGEST_GAP_S)
    samples = samples.rows(stretches == stretches[np.abs(samples.times - raised).argmin()])
    curves: dict[str, Floats] = {}
    for channel in _channels(record, evidence, samples):
        values = named_signal(samples, channel) if len(curves) < MOST_WAVEFORMS else None
        if values is not None and np.isfinite(values).any():
            title, factor = plotted_unit(samples, channel, settings)
            curves[title] = drawable(channel, samples.times, factor * values)
    if not curves:
        yield "The saved samples hold no value."
        return
    caption = "The channels that the alarms name, and then those that swing most."
    if summary.since < samples.times[0]:
        caption += " The onset was before the saved samples begin."
    yield plots.waveforms(curves, samples.times, {"onset": summary.since, "first alarm": raised}, caption)
    if picture := _spectrogram(*next(iter(curves.items())), samples.times, summary.frequency_hz):
        yield picture
    yield _completeness(samples)


def _completeness(samples: Block) -> str:
    steps = np.diff(samples.times)
    due = 1 + round(float(steps.sum() / np.median(steps))) if steps.any() else 1
    share = np.isfinite(samples.values).mean() * min(1, len(samples) / due)
    rest = "" if share == 1 else " The others were lost, flagged as bad, or not saved between two alarms."
    return f"The zone's channels have {np.floor(1000 * share) / 10:g} % of their samples in this time.{rest}"


def _channels(record: IncidentRecord, evidence: IncidentEvidence | None, samples: Block) -> list[str]:
    """The most telling first."""
    names = [record.summary.channel, *(alarm.channel for alarm in record.alarms if alarm.state == "raised")]
    if evidence and (oscillation := evidence.swing or evidence.mode):
        shape = sorted(oscillation.shape, key=lambda name: -oscillation.shape[name].magnitude)
        against = [name for name in shape if abs(oscillation.shape[name].angle_deg) > 90]
        names += [evidence.swing.channel if evidence.swing else None, *shape[:1], *against[:1]]
    else:
        usual = mode_channels(samples.channels)
        by_gaps = sorted(usual, key=lambda column: -np.isnan(samples.values[:, column]).sum())
        names += [samples.channels[column] for column in by_gaps]
    return [name for name in dict.fromkeys(names) if name]


def _spectrogram(title: str, values: Floats, times: Floats, frequency_hz: float | None) -> Plot | None:
    known = np.isfinite(values)
    if known.sum() < FEWEST_SAMPLES or not frequency_hz:
        return None
    step_s = float(np.median(np.diff(times)))
    grid = np.arange(times[0], times[-1], step_s)
    length = min(int(np.clip(WINDOW_CYCLES / frequency_hz, *WINDOW_S) / step_s), len(grid) // 2)
    even = np.interp(grid, times[known], values[known])
    hop = max(1, length // 12)
    rows_hz, middles_s, power = spectrogram(
        even, 1 / step_s, "hann", length, length - hop, 4 * length, "linear"
    )
    shown = (rows_hz >= frequency_hz / 6) & (rows_hz <= 6 * frequency_hz)
    if not (shown & (rows_hz >= plots.LOWEST_HZ)).any():
        return None
    power_db = 10 * np.log10(np.maximum(power[shown].T, 1e-30))
    caption = f"The spectrogram of {title}, from windows of {length * step_s:.0f} s."
    return plots.spectrogram(times[0] + middles_s, rows_hz[shown], power_db, caption)


def _damping(record: IncidentRecord, trend: Sequence[tuple[float, Mode]]) -> Plot:
    summary, last = record.summary, trend[-1][1]
    times = np.array([time for time, _ in trend])
    series = np.array([(mode.damping_pct, *mode.damping_ci_pct) for _, mode in trend])
    shaded = [
        (
            record.course.first.time,
            summary.ended or max(times[-1], record.course.first.time),
            summary.severity,
        )
    ]
    line = plots.Trend(
        f"{last.name or last.id}, {last.frequency_hz:.2f} Hz", times, series[:, 0], series[:, 1:]
    )
    caption = "The mode's damping with its 95 % interval. The incident is shaded."
    return plots.damping([line._replace(alarms=shaded)], caption)


def _energy(swing: SustainedSwing | None) -> Iterator[Part]:
    if swing is None:
        yield "The flow of energy is worked out only for a swing that lasts, and there was none."
        return
    if not swing.ranking:
        yield "Finding the source takes P and Q, or voltage and current phasors. The zone had none to use."
        return
    yield origin(swing)
    # A station by which the energy comes in takes it from that terminal, and is no source itself.
    sender = None if swing.source_outside else swing.source
    panels = {"By station": events.ranking_bars(swing.ranking, sender)}
    largest = sorted(swing.terminals, key=lambda share: -abs(share.energy))[: events.RANKED_STATIONS]
    if any(share.terminal for share in largest):
        source = swing.source, swing.source_terminal
        panels["By terminal"] = [
            (f"{share.station} {share.terminal}", share.energy, (share.station, share.terminal) == source)
            for share in sorted(largest, key=lambda share: -share.energy)
        ]
    if swing.source_outside:
        yield plots.energy(panels, ENTRY_CAPTION, mark="entry")
    else:
        yield plots.energy(panels, events.ENERGY_CAPTION)
