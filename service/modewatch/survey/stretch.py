"""Runs the engine over one stretch of a recording. This is a worker's task."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from heapq import nlargest
from pathlib import Path
from typing import Any

import polars as pl

from modewatch.model.evidence import EvidenceCollector, IncidentEvidence
from modewatch.model.messages import Alarm, Incident, Mode, Modes, Ringdown, Status
from modewatch.monitor.monitor import Monitor
from modewatch.recordings.forces import Forces
from modewatch.recordings.mode_courses import ModeCourses
from modewatch.recordings.replaying import Replay, Step
from modewatch.survey import levers
from modewatch.survey.chunks import Plan, read_chunks
from modewatch.survey.findings import MODE_COLUMNS, SAMPLE_S, Border, ModeRecord, SurveyFindings, Usage
from modewatch.survey.job import Job, whole

_SHAPE_CHANNELS = 40  # enough to tell modes apart


def survey_stretch(job: Job, plan: Plan, number: int, resume: bool = False) -> None:
    """Warms up on the chunk before the stretch, or with `resume` takes over the state of the one before."""
    first, end = plan.stretches[number]
    run = Replay(job.name, plan.channels, job.method.zones)
    collectors = {zone: EvidenceCollector() for zone in run.zones}
    forces = {name: Forces(zone.window_s) for name, zone in run.zones.items()}
    log = _Log(collectors, forces)
    if resume:
        for place, (zone, settings) in enumerate(run.zones.items()):
            state = _state_path(job, number - 1, place).read_bytes()
            monitor = run.monitors[zone] = Monitor.restore(state, settings, zone=zone, phasors=False)
            collectors[zone].add([*monitor.alarms, *monitor.incidents])
    elif first:
        log.add(run.steps(read_chunks(job, [first - 1]), finish=False))
    warm_up, log = log, _Log(collectors, forces)
    opening, log.usage = warm_up.border(run), warm_up.usage
    is_last = number == len(plan.stretches) - 1
    log.add(run.steps(read_chunks(job, range(first, end)), finish=is_last))
    for place, monitor in enumerate([] if is_last else run.monitors.values()):
        with whole(_state_path(job, number, place)) as draft:
            draft.write_bytes(monitor.save())
    findings = SurveyFindings(
        start_s=log.span_s[0],
        end_s=log.span_s[1],
        alarms=log.alarms,
        incidents=log.incidents,
        ringdowns=log.ringdowns,
        tracks=log.tracks(),
        opening=opening,
        closing=log.border(run),
        resumed=resume,
        usage=Usage.mean(list(log.usage.values())),
    )
    lessons = {zone: monitor.lessons for zone, monitor in run.monitors.items()}
    levers.save(job.stretch(number), levers.joined([lessons], after=findings.start_s))
    findings.save(job.stretch(number), log.modes())


def _state_path(job: Job, number: int, zone_place: int) -> Path:
    return job.scratch / f"{number}-{zone_place}.state"


class _Log:
    def __init__(self, collectors: Mapping[str, EvidenceCollector], forces: Mapping[str, Forces]) -> None:
        self._collectors, self._forces = collectors, forces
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
                elif isinstance(message, Status) and message.analysed_pct is not None:
                    usage = Usage(analysed_pct=message.analysed_pct, unused_pct=message.unused_pct)
                    self.usage[message.zone] = usage, message.stations
                elif isinstance(message, Modes):
                    before = self._latest.get(message.zone)
                    self._latest[message.zone] = message
                    if before is None or before.time // SAMPLE_S != message.time // SAMPLE_S:
                        self._sample(message)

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

    def border(self, run: Replay) -> Border:
        tracks = []
        for zone, latest in self._latest.items():
            tracks += [_track(zone, mode) for mode in latest.modes]
            tracks += [
                ModeRecord(zone=zone, id=force.id, frequency_hz=force.frequency_hz) for force in latest.forced
            ]
        return Border(
            alarms=[alarm for monitor in run.monitors.values() for alarm in monitor.alarms], tracks=tracks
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
