"""Runs the engine over one stretch of a recording. This is a worker's task."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from heapq import nlargest
from itertools import pairwise
from pathlib import Path
from typing import Any

import polars as pl

from modewatch.model.evidence import EvidenceCollector, IncidentEvidence
from modewatch.model.messages import Alarm, Incident, Mode, Modes, Ringdown, Status
from modewatch.monitor.monitor import Monitor
from modewatch.recordings.forces import Forces
from modewatch.recordings.mode_courses import ModeCourses
from modewatch.recordings.replaying import Replay, Step
from modewatch.survey import levers, sizes
from modewatch.survey.files import read_chunks
from modewatch.survey.findings import MODE_COLUMNS, SAMPLE_S, Border, ModeRecord, SurveyFindings, Usage
from modewatch.survey.job import Stretch
from modewatch.survey.progress import whole

_SHAPE_CHANNELS = 40  # enough to tell modes apart


def survey_stretch(stretch: Stretch, resume: bool = False) -> None:
    """Warms up on the samples before the stretch, or with `resume` takes over the state of the one before."""
    run = Replay(stretch.name, stretch.channels, stretch.zones)
    collectors = {zone: EvidenceCollector() for zone in run.zones}
    forces = {name: Forces(zone.window_s) for name, zone in run.zones.items()}
    log = _Log(run, collectors, forces)
    if resume and stretch.stem_before:
        for place, (zone, settings) in enumerate(run.zones.items()):
            state = _state_path(stretch.stem_before, place).read_bytes()
            monitor = run.monitors[zone] = Monitor.restore(state, settings, zone=zone, phasors=False)
            collectors[zone].add([*monitor.alarms, *monitor.incidents])
    else:
        log.add(run.steps(read_chunks(stretch.warm_up), finish=False))
    warm_up, log = log, _Log(run, collectors, forces)
    opening, log.usage = warm_up.border(), warm_up.usage
    log.add(run.steps(read_chunks(stretch.chunks), finish=stretch.is_last))
    for place, monitor in enumerate([] if stretch.is_last else run.monitors.values()):
        with whole(_state_path(stretch.stem, place)) as draft:
            draft.write_bytes(monitor.save())
    findings = SurveyFindings(
        start_s=log.span_s[0],
        end_s=log.span_s[1],
        alarms=log.alarms,
        incidents=log.incidents,
        ringdowns=log.ringdowns,
        tracks=log.tracks(),
        opening=opening,
        closing=log.border(),
        resumed=resume,
        usage=Usage.mean(list(log.usage.values())),
        warming_s=log.warming_s(),
        sizes=log.sizes,
    )
    lessons = {zone: monitor.lessons for zone, monitor in run.monitors.items()}
    levers.save(stretch.stem, levers.joined([lessons], after=findings.start_s))
    findings.save(stretch.stem, log.modes())


def _state_path(stem: Path, zone_place: int) -> Path:
    return stem.with_suffix(f".{zone_place}.state")


class _Log:
    def __init__(
        self, run: Replay, collectors: Mapping[str, EvidenceCollector], forces: Mapping[str, Forces]
    ) -> None:
        self._run, self._collectors, self._forces = run, collectors, forces
        self.sizes: dict[str, sizes.Spreads] = {}
        self._unmeasured_s: dict[str, float] = defaultdict(float)
        self._statuses: dict[str, list[tuple[float, str]]] = defaultdict(list)
        self.span_s: list[float] = []
        self.alarms: list[Alarm] = []
        self.incidents: list[Incident | IncidentEvidence] = []
        self.ringdowns: list[Ringdown] = []
        self._rows: list[tuple[Any, ...]] = []
        self.usage: dict[str, tuple[Usage, float]] = {}
        """By zone, weighted by its stations."""
        self._latest: dict[str, Modes] = {}
        self._modes: dict[str, ModeCourses] = defaultdict(ModeCourses)

    def add(self, steps: Iterable[Step]) -> None:
        for zone, block, messages in steps:
            if block is not None:
                self.span_s = [*(self.span_s or block.times)[:1], block.times[-1]]
            self._forces[zone].add(messages)
            for row in self._collectors[zone].with_evidence(messages):
                if isinstance(row, Incident | IncidentEvidence):
                    self.incidents.append(row if isinstance(row, Incident) else _figures_only(row))
            for message in messages:
                if isinstance(message, Alarm):
                    self.alarms.append(message)
                elif isinstance(message, Ringdown):
                    self.ringdowns.append(message)
                elif isinstance(message, Status):
                    self._note_status(message)
                elif isinstance(message, Modes):
                    before = self._latest.get(message.zone)
                    self._latest[message.zone] = message
                    if before is None or before.time // SAMPLE_S != message.time // SAMPLE_S:
                        self._sample(message)
            if block is not None:
                self._measure_sizes(zone, len(block))

    def _note_status(self, status: Status) -> None:
        self._statuses[status.zone].append((status.time, status.state))
        if status.analysed_pct is not None:
            usage = Usage(analysed_pct=status.analysed_pct, unused_pct=status.unused_pct)
            self.usage[status.zone] = usage, status.stations

    def _measure_sizes(self, zone: str, rows: int) -> None:
        buffers = self._run.monitors[zone]._state.analysis.buffers
        self._unmeasured_s[zone] += rows / buffers.rate_hz if buffers.rate_hz else 0
        if zone in self._latest and self._unmeasured_s[zone] >= SAMPLE_S:
            new = sizes.measure(
                buffers, self._run.zones[zone], self._latest[zone], self._unmeasured_s.pop(zone)
            )
            self.sizes[zone] = sizes.merged([self.sizes.get(zone, {}), new])

    def warming_s(self) -> float:
        spells = [pairwise([*changes, (self.span_s[1], "")]) for changes in self._statuses.values()]
        return max(
            (
                sum(max(end - time, 0) for (time, state), (end, _) in own if state == "warming_up")
                for own in spells
            ),
            default=0.0,
        )

    def modes(self) -> pl.DataFrame:
        """Only now is it known which swings were forced."""
        rows = [
            (zone, time, id, frequency_hz, *rest, bool(self._forces[zone].doubt(frequency_hz, time, time)))
            for zone, time, id, frequency_hz, *rest in self._rows
        ]
        return pl.DataFrame(rows, MODE_COLUMNS, orient="row")

    def tracks(self) -> list[ModeRecord]:
        """All ids of a mode get the same figures, and so the same name."""
        return [
            _track(zone, course.surest).model_copy(
                update={
                    "id": id,
                    "frequency_hz": course.frequency_hz,
                    "range_hz": course.range_hz,
                    "sightings": course.count,
                }
            )
            for zone, courses in self._modes.items()
            for course in courses
            for id in sorted(course.ids)
        ]

    def border(self) -> Border:
        tracks = []
        for zone, latest in self._latest.items():
            tracks += [_track(zone, mode) for mode in latest.modes]
            tracks += [
                ModeRecord(zone=zone, id=force.id, frequency_hz=force.frequency_hz) for force in latest.forced
            ]
        return Border(
            alarms=[alarm for monitor in self._run.monitors.values() for alarm in monitor.alarms],
            tracks=tracks,
        )

    def _sample(self, message: Modes) -> None:
        self._modes[message.zone].see(message)
        for mode in message.modes:
            channel = max(mode.shape, key=lambda name: mode.shape[name].magnitude, default=None)
            figures = mode.frequency_hz, mode.damping_pct, *mode.damping_ci_pct, mode.window_s, mode.amplitude
            self._rows.append((message.zone, message.time, mode.id, *figures, channel))


def _figures_only(evidence: IncidentEvidence) -> IncidentEvidence:
    """A survey draws no shapes, which are most of its size."""
    swing = evidence.swing and evidence.swing.model_copy(update={"shape": {}, "ranking": [], "terminals": []})
    return evidence.model_copy(update={"swing": swing, "mode": None})


def _track(zone: str, mode: Mode) -> ModeRecord:
    shape = dict(nlargest(_SHAPE_CHANNELS, mode.shape.items(), key=lambda item: item[1].magnitude))
    return ModeRecord(zone=zone, id=mode.id, frequency_hz=mode.frequency_hz, name=mode.name, shape=shape)
