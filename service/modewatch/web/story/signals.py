"""An incident's waveforms and their spectrogram."""

from collections.abc import Iterator

import numpy as np
from scipy.signal import spectrogram

from modewatch.model.block import Block, Floats
from modewatch.model.channels import mode_channels
from modewatch.model.evidence import IncidentEvidence
from modewatch.model.settings.zone import ZoneSettings
from modewatch.storage.incident_history import IncidentRecord
from modewatch.web.report import plots
from modewatch.web.report.document import Part, Plot
from modewatch.web.report.drawing import drawable
from modewatch.web.report.excerpts import named_signal, plotted_unit
from modewatch.web.story.samples import SHORTENED, Waveforms

MOST_WAVEFORMS = 4
BEFORE_ONSET_S = 120.0  # drawn. The files hold a whole window
FURTHEST_S = 86_400.0  # from the height: what lies beyond would squeeze it into a line
WINDOW_CYCLES = 12  # of the swing, in each column of the spectrogram
WINDOW_S = (4.0, 40.0)
MOST_COLUMNS = 600
KNOWN_SHARE = 0.9  # of a column's samples, or it is left white
FEWEST_SAMPLES = 64
NO_SAMPLES = (
    "No samples of this incident are kept here. They are saved where the zone was analysed, and the oldest "
    "go when storage.samples_limit_mb is reached."
)


def signals(
    record: IncidentRecord, evidence: IncidentEvidence | None, waveforms: Waveforms, settings: ZoneSettings
) -> Iterator[Part]:
    if waveforms.samples is None:
        yield from waveforms.lacks or [NO_SAMPLES]
        return
    yield from _drawn(record, evidence, waveforms.samples, settings)
    if waveforms.is_shortened:
        yield SHORTENED
    if waveforms.lacks:
        yield " ".join(
            [*waveforms.lacks, "A replay of the saved samples may therefore differ from this incident."]
        )


def _drawn(
    record: IncidentRecord, evidence: IncidentEvidence | None, samples: Block, settings: ZoneSettings
) -> Iterator[Part]:
    summary, raised = record.summary, record.course.first.time
    is_near = np.abs(samples.times - (summary.height_at or raised)) < FURTHEST_S
    if (shown := is_near & (samples.times >= summary.since - BEFORE_ONSET_S)).any():
        samples = samples.rows(shown)
    curves: dict[str, Floats] = {}
    for channel in _channels(record, evidence, samples):
        values = named_signal(samples, channel) if len(curves) < MOST_WAVEFORMS else None
        if values is not None and np.isfinite(values).any():
            title, factor = plotted_unit(samples, channel, settings)
            curves[title] = drawable(channel, samples.times, factor * values, summary.frequency_hz)
    if not curves:
        yield "The saved samples hold no value."
        return
    moments = {
        "onset": summary.since,
        "first alarm": raised,
        "change": summary.recovery.since if summary.recovery else None,
        "over": summary.ended,
    }
    marks = {name: time for name, time in moments.items() if time is not None}
    caption = "The channels that the alarms name, and then those that swing most."
    yield plots.waveforms(curves, samples.times, marks, caption)
    if picture := _spectrogram(*next(iter(curves.items())), samples.times, summary.frequency_hz):
        yield picture
    yield _completeness(samples)


def _completeness(samples: Block) -> str:
    steps = np.diff(samples.times)
    due = 1 + round(float(steps.sum() / np.median(steps))) if steps.any() else 1
    share = np.isfinite(samples.values).mean() * min(1, len(samples) / due)
    rest = "" if share == 1 else " The others were lost, flagged as bad, or not saved."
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
        values = samples.values[:, usual]
        if record.summary.kind == "islanding":  # the station furthest from the rest, and then the nearest
            away = np.ma.abs((masked := np.ma.masked_invalid(values)) - np.ma.median(masked, axis=1)[:, None])
            by_distance = np.argsort(-away.max(axis=0).filled(0))
            order = [*by_distance[:1], *by_distance[::-1]]
        else:
            order = list(np.argsort(-np.isnan(values).sum(axis=0), kind="stable"))
        names += [samples.channels[usual[place]] for place in order]
    return [name for name in dict.fromkeys(names) if name]


def _spectrogram(title: str, values: Floats, times: Floats, frequency_hz: float | None) -> Plot | None:
    known = np.isfinite(values)
    if known.sum() < FEWEST_SAMPLES or not frequency_hz:
        return None
    step_s = float(np.median(np.diff(times)))
    grid = np.arange(times[0], times[-1], step_s)
    length = min(int(np.clip(WINDOW_CYCLES / frequency_hz, *WINDOW_S) / step_s), len(grid) // 2)
    even = np.interp(grid, times[known], values[known])
    hop = max(1, length // 12, len(grid) // MOST_COLUMNS)
    rows_hz, middles_s, power = spectrogram(
        even, 1 / step_s, "hann", length, length - hop, 4 * length, "linear"
    )
    shown = (rows_hz >= frequency_hz / 6) & (rows_hz <= 6 * frequency_hz)
    if not (shown & (rows_hz >= plots.LOWEST_HZ)).any():
        return None
    power_db = 10 * np.log10(np.maximum(power[shown].T, 1e-30))
    edges = times[0] + middles_s + length * step_s / 2 * np.array([[-1], [1]])
    counts = np.diff(np.searchsorted(times[known], edges), axis=0)[0]
    if (is_thin := counts < KNOWN_SHARE * length).all():
        return None
    power_db[is_thin] = np.nan
    caption = f"The spectrogram of {title}, from windows of {length * step_s:.0f} s."
    caption += " White stretches lack samples." if is_thin.any() else ""
    return plots.spectrogram(times[0] + middles_s, rows_hz[shown], power_db, caption)
