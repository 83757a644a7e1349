"""The report of `modewatch replay`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from modewatch.model.block import Block, Floats
from modewatch.model.messages import Message, Modes, Ringdown
from modewatch.model.settings.zone import ZoneSettings
from modewatch.recordings.mode_courses import ModeCourse
from modewatch.recordings.summary import ReplaySummary
from modewatch.web.report import events, plots
from modewatch.web.report.document import Chapter, Part, Plot, write_document
from modewatch.web.report.drawing import drawable_block
from modewatch.web.report.excerpts import Excerpts
from modewatch.web.report.quality import Quality
from modewatch.web.report.table import Table
from modewatch.web.report.traces import FREQUENCIES_HZ, SEGMENT_S, Traces
from modewatch.web.report.trends import DampingTrends
from modewatch.web.report.wording import analysed, doubt, interval, moment, period, with_unit

PLOTTED_MODES = 6
PLOTTED_RINGDOWNS = 3
RINGDOWN_CHANNELS = 3
RINGDOWN_S = 20.0


@dataclass
class _Zone:
    settings: ZoneSettings
    excerpts: Excerpts
    summary: ReplaySummary
    trends: DampingTrends = field(default_factory=DampingTrends)
    traces: Traces = field(default_factory=Traces)
    quality: Quality = field(default_factory=Quality)
    swings: list[tuple[Ringdown, Block]] = field(default_factory=list)
    faults: Mapping[str, int] = field(default_factory=dict)


class ReplayReport:
    """Collects while the recording goes by, in memory that does not grow with its length."""

    def __init__(self, title: str, zones: Mapping[str, ZoneSettings], notes: Sequence[str] = ()) -> None:
        self._title = title
        self._notes = notes
        self._zones = {
            name: _Zone(settings, Excerpts(settings), ReplaySummary(settings.window_s))
            for name, settings in zones.items()
        }

    def add(self, zone: str, block: Block, messages: Iterable[Message]) -> None:
        self._zones[zone].quality.add(block)
        self._zones[zone].traces.add(block)
        self._zones[zone].excerpts.add(block)
        _note(self._zones[zone], list(messages))

    def finish(self, zone: str, messages: Iterable[Message], counts: Mapping[str, int]) -> None:
        _note(self._zones[zone], list(messages))
        self._zones[zone].faults = counts

    def write(self, path: Path) -> None:
        sections = [
            replace(section, heading=f"{name}: {section.heading}") if len(self._zones) > 1 else section
            for name, zone in self._zones.items()
            for section in _sections(zone, self._notes)
        ]
        spans = [span for zone in self._zones.values() if (span := _span(zone.traces))]
        subtitle = f"Replay of {period(np.min(spans), np.max(spans))}" if spans else "Replay"
        write_document(path, self._title, subtitle, sections)


def _note(zone: _Zone, messages: list[Message]) -> None:
    zone.summary.add(messages)
    zone.excerpts.note(messages)
    recent = zone.traces.recent
    for message in messages:
        if isinstance(message, Modes):
            zone.trends.add(message)
        elif isinstance(message, Ringdown) and recent and len(zone.swings) < PLOTTED_RINGDOWNS:
            end = min(message.time, message.start_time + RINGDOWN_S)
            swing = recent.rows((recent.times >= message.event_time - 2) & (recent.times <= end))
            if swing and message.modes:
                zone.swings.append((message, drawable_block(swing)))


def _span(traces: Traces) -> tuple[float, float] | None:
    outline = traces.outline.result()
    return (outline[0][0], traces.recent.times[-1]) if outline and traces.recent else None


def _sections(zone: _Zone, notes: Sequence[str]) -> Iterator[Chapter]:
    status = zone.summary.status
    basis = list(notes)
    if status and status.analysed_pct is not None:
        basis.insert(0, analysed(status.analysed_pct, status.unused_pct))
    if span := _span(zone.traces):
        modes = _main_modes(zone.summary)
        yield Chapter("Incidents", [*events.incidents(zone.summary), *basis, *zone.excerpts.plots()])
        if zone.summary.fold.alarms:
            yield Chapter("Alarms", list(events.alarms(zone.summary, span)))
        if zone.summary.notices:
            rows = [(moment(notice.time), notice.text) for notice in zone.summary.notices]
            yield Chapter("Notices", [Table(["Time", "Text"], rows)])
        yield Chapter("Modes", list(_modes(zone, modes, span[1])))
        if forces := list(zone.summary.forces()):
            yield Chapter("Forced oscillations", list(events.forced(forces)))
        if zone.summary.ringdowns:
            yield Chapter("Ringdowns", list(_ringdowns(zone)))
        yield Chapter("Signals and spectra", list(_signals(zone.traces, modes)))
    else:
        yield Chapter(
            "Modes", ["The zone has no usable sample, so this says nothing of the damping.", *basis]
        )
    yield zone.quality.section((), zone.faults)


def _main_modes(summary: ReplaySummary) -> list[ModeCourse]:
    """Those that had an alarm, then those seen longest."""
    alarmed = {course.told.mode for course in summary.fold.alarms.values()}
    ranked = sorted(summary.modes, key=lambda mode: (not mode.ids & alarmed, -mode.count))
    return sorted(ranked[:PLOTTED_MODES], key=lambda mode: mode.frequency_hz)


def _modes(zone: _Zone, main: Sequence[ModeCourse], end: float) -> Iterator[Part]:
    summary = zone.summary
    if not main:
        yield "No mode was tracked, so this says nothing of the damping. Tracking takes two minutes of data."
        return
    rows = [
        (
            mode.name,
            f"{mode.frequency_hz:.3f}",
            interval(mode.range_hz, 2),
            f"{mode.last.damping_pct:z.1f}",
            interval(mode.last.damping_ci_pct),
            f"{mode.lowest_pct:z.1f}",
            f"{100 * mode.count / summary.update_count:.0f}",
            doubt(suspect.is_forced) if (suspect := summary.doubt(mode)) else "",
        )
        for mode in sorted(summary.modes, key=lambda mode: mode.frequency_hz)
    ]
    frequency, damping = ["Frequency (Hz)", "Range (Hz)"], ["Last damping (%)", "95 % interval", "Lowest (%)"]
    yield Table(["Mode", *frequency, *damping, "Seen (% of the time)", "Remark"], rows)
    caption = (
        "Damping with its 95 % interval. Dashes mark the alarm levels, and shading an alarm on the mode."
    )
    yield plots.damping([_trend(zone, mode, end) for mode in main], caption)
    shapes = [
        (
            _title(summary, mode),
            {
                name: p.magnitude * np.exp(1j * np.radians(p.angle_deg))
                for name, p in mode.surest.shape.items()
            },
        )
        for mode in main
    ]
    yield plots.shapes(
        shapes, "Each mode's shape when it was seen best. Opposite arrows swing against each other."
    )


def _title(summary: ReplaySummary, mode: ModeCourse) -> str:
    return f"{mode.name}, {mode.frequency_hz:.2f} Hz{', may be a force' if summary.doubt(mode) else ''}"


def _trend(zone: _Zone, mode: ModeCourse, end: float) -> plots.Trend:
    times, series = zone.trends.of(mode.ids)
    named = next((named for named in zone.settings.modes if named.name == mode.last.name), None)
    courses = zone.summary.fold.alarms.values()
    alarms = [events.stretch(course, end) for course in courses if course.told.mode in mode.ids]
    levels_pct = zone.settings.levels_pct(named)
    return plots.Trend(_title(zone.summary, mode), times, series[:, 0], series[:, 1:], levels_pct, alarms)


def _ringdowns(zone: _Zone) -> Iterator[Part]:
    summary = zone.summary
    if summary.ringdown_count > len(summary.ringdowns):
        yield f"These are the latest {len(summary.ringdowns)} of {summary.ringdown_count} ringdowns."
    rows = [
        (
            moment(ringdown.event_time),
            ringdown.method,
            f"{ringdown.snr_db:.0f}",
            f"{mode.frequency_hz:.3f}",
            f"{mode.damping_pct:z.1f}",
            interval(mode.damping_ci_pct),
        )
        for ringdown in summary.ringdowns
        for mode in ringdown.modes
    ]
    yield Table(["Disturbance", "Method", "SNR (dB)", "Frequency (Hz)", "Damping (%)", "95 % interval"], rows)
    for ringdown, whole in zone.swings:
        swing = whole.columns(range(min(RINGDOWN_CHANNELS, len(whole.channels))))
        caption = (
            f"The ringdown at {moment(ringdown.event_time)}, and the modes above fitted to it with a trend."
        )
        titles = list(map(with_unit, swing.channels))
        yield plots.signals(titles, swing.times, swing.values, caption, _rebuilt(ringdown, swing))


def _rebuilt(ringdown: Ringdown, swing: Block) -> Floats:
    """The message has the poles but not their phases, so those are fitted here."""
    elapsed_s = swing.times - ringdown.start_time
    ratios = np.clip([mode.damping_pct / 100 for mode in ringdown.modes], -0.5, 0.99)
    angular = 2 * np.pi * np.array([mode.frequency_hz for mode in ringdown.modes])
    waves = np.exp(np.outer(elapsed_s.clip(0), angular * (1j - ratios / np.sqrt(1 - ratios**2))))
    basis = np.hstack([waves.real, waves.imag, np.vander(elapsed_s / RINGDOWN_S, 5)])
    fit = np.full(swing.values.shape, np.nan)
    for column, values in enumerate(swing.values.T):
        used = (elapsed_s >= 0) & np.isfinite(values)
        fit[used, column] = basis[used] @ np.linalg.lstsq(basis[used], values[used])[0]
    return fit


def _signals(traces: Traces, modes: Sequence[ModeCourse]) -> Iterator[Plot]:
    if outline := traces.outline.result():
        times, peaks = outline
        high, negated_low = np.hsplit(peaks, 2)
        zigzag = np.stack([high, -negated_low], axis=1).reshape(-1, len(traces.channels))
        caption = (
            f"Up to {len(traces.channels)} of the channels that the modes come from, with every extreme kept."
        )
        yield plots.signals(traces.titles, times.repeat(2), zigzag, caption)
    mean_db = traces.mean_spectrum_db()
    if mean_db is None:
        return
    known = np.isfinite(mean_db)
    curves = {"welch": (FREQUENCIES_HZ[known], mean_db[known])}
    caption = "The mean spectrum of those channels. Dotted lines mark the tracked modes."
    yield plots.spectrum(curves, [mode.frequency_hz for mode in modes], caption)
    columns = traces.spectrogram.result()
    if columns and len(columns[0]) > 1 and np.isfinite(columns[1][:, known]).any():
        caption = f"Their spectrogram, from windows of {SEGMENT_S:.0f} s. White stretches lack data."
        yield plots.spectrogram(columns[0], FREQUENCIES_HZ[known], columns[1][:, known], caption)
