"""The one fold from messages to alarms and incidents as wholes.

The story, the search, `replay` and `survey` all read it. Its memory does not grow with an incident's length.
"""

from collections import deque
from collections.abc import Iterable
from typing import Generic, TypeVar

from modewatch.model.evidence import IncidentEvidence
from modewatch.model.height import GONE, NEAR_HEIGHT, Height, Size, cause_of
from modewatch.model.incident_record import IncidentSummary, Recovery
from modewatch.model.messages import Alarm, Cause, Incident, Message, Severity, SustainedSwing

SIZE_LAG_S = 60.0  # a size is measured over some cycles, so the peak is seen after the change that ended it
KEPT_TELLINGS = 8  # more than an incident changes within that lag
SAME_CHANGE_S = 5.0  # the moment of a change is known to about one update

Change = TypeVar("Change", Alarm, Incident)


class Course(Generic[Change]):
    """An alarm or an incident from its raising on."""

    def __init__(self, first: Change) -> None:
        self.first: Change = first
        self.last: Change = first
        self.height: Height[Change] = Height(first)
        self.since = first.since
        self.severity: Severity = first.severity
        """The worst that it had."""

    @property
    def told(self) -> Change:
        """The change that gives its cause, its source and its text."""
        return self.height.told

    @property
    def ended(self) -> float | None:
        return self.last.time if self.last.state == "cleared" else None

    def add(self, change: Change) -> None:
        self.last, self.since = change, min(self.since, change.since)
        if change.severity == "critical":
            self.severity = "critical"
        if change.state != "cleared":
            self.height.add(change)


class IncidentCourse(Course[Incident]):
    """Its changes give the cause and the source. The evidence between them gives the true peak."""

    def __init__(self, first: Incident) -> None:
        super().__init__(first)
        self.first_cause: Incident | None = None
        """The first change that gave a cause, which the monitor may since have taken back."""
        self.newest_evidence_time: float | None = None
        self._acknowledged_by: str | None = None
        self._peak, self._peak_time = Size.of(first), first.time
        self._recovery: Recovery | None = None
        self._largest: dict[tuple[Cause, str | None], tuple[SustainedSwing, IncidentEvidence]] = {}
        """The evidence for each cause and source from when the swing was largest."""
        self._weakest: tuple[float, IncidentEvidence] | None = None
        self._tellings: deque[Incident] = deque([first], maxlen=KEPT_TELLINGS)
        self.add(first)

    @property
    def told(self) -> Incident:
        """A size lags, so the largest can come with the words of a cure. Those before it are preferred."""
        latest, changed_at = self.height.told, self._recovery.since if self._recovery else None
        for earlier in reversed(self._tellings):
            is_alike = (earlier.kind, earlier.source) == (latest.kind, latest.source)
            if is_alike and changed_at is not None and earlier.time <= changed_at:
                return earlier
        return latest

    def add(self, change: Incident) -> None:
        super().add(change)
        if self.height.told is not self._tellings[-1]:
            self._tellings.append(self.height.told)
        self._acknowledged_by = change.acknowledged_by or self._acknowledged_by
        if change.state != "cleared":
            self._reach(Size.of(change), change.time)
            if self.first_cause is None and cause_of(change) != "undecided":
                self.first_cause = change

    def see(self, evidence: IncidentEvidence) -> None:
        self.newest_evidence_time = evidence.time
        if (mode := evidence.mode) and (self._weakest is None or mode.damping_ci_pct[1] < self._weakest[0]):
            self._weakest = mode.damping_ci_pct[1], evidence
        if swing := evidence.swing:
            self._reach(Size.at_height(swing), evidence.time)
            self._follow_fall(swing, evidence.time)
            kept = self._largest.get(verdict := (swing.cause, swing.source))
            if kept is None or (Size.of(swing).exceeds(Size.of(kept[0])) and not _is_cured(swing, *kept)):
                self._largest[verdict] = swing, evidence

    @property
    def evidence(self) -> IncidentEvidence | None:
        """For the cause and source that are told, from their largest swing, or else the weakest damping."""
        cause, source = cause_of(self.told), self.told.source

        def rank(swing: SustainedSwing) -> tuple[bool, bool, float]:
            return swing.cause == cause, swing.source == source, Size.of(swing).share_of(self._peak)

        real = [pair for pair in self._largest.values() if Size.of(pair[0]).share_of(self._peak) >= GONE]
        if real:
            return max(real, key=lambda pair: rank(pair[0]))[1]
        return self._weakest[1].model_copy(update={"swing": None}) if self._weakest else None

    @property
    def summary(self) -> IncidentSummary:
        told = self.told
        size = self._peak if self._peak.amplitude else Size.of(told)
        return IncidentSummary(
            **told.model_dump(include={"id", "zone", "kind", "source", "source_terminal", "test", "text"}),
            **size._asdict(),
            since=self.since,
            ended=self.ended,
            severity=self.severity,
            acknowledged_by=self._acknowledged_by,
            announced_test=self.last.announced_test,
            height_at=self._peak_time if size.amplitude else None,
            text_at=told.time,
            recovery=self._recovery,
        )

    def _reach(self, size: Size, time: float) -> None:
        if size.exceeds(self._peak):
            self._peak, self._peak_time, self._recovery = size, time, None

    def _follow_fall(self, swing: SustainedSwing, time: float) -> None:
        # Its own height is in the channel that it has now, which need not be that of the peak.
        share = swing.amplitude / swing.height if swing.height else Size.of(swing).share_of(self._peak)
        before = self._recovery
        has_changed = swing.changed_at is not None and swing.changed_at > self._peak_time - SIZE_LAG_S
        # Without a change, a weak mode's size wanders under half its height by chance.
        if share >= (NEAR_HEIGHT if has_changed else GONE):
            self._recovery = None
            return
        now = Recovery(
            since=swing.changed_at if has_changed else None,
            time=time,
            remaining_pct=round(100 * share, 1),
            damping_pct=swing.damping_pct if has_changed else None,
            damping_ci_pct=swing.damping_ci_pct if has_changed else None,
        )
        if not (before and before.is_gone and now.is_gone):
            self._recovery = now
        elif now.damping_pct is not None and _is_same_change(now, before):  # its damping grows surer
            self._recovery = now.model_copy(
                update={"time": before.time, "remaining_pct": before.remaining_pct}
            )


def _is_cured(swing: SustainedSwing, before: SustainedSwing, evidence: IncidentEvidence) -> bool:
    """Whether it has changed to surely more damping, so that only the lag makes its size a little larger."""
    if not (swing.damping_ci_pct and before.damping_ci_pct and swing.changed_at):
        return False
    is_better = swing.damping_ci_pct[0] > max(0, before.damping_ci_pct[1])
    is_near = Size.of(before).share_of(Size.of(swing)) >= NEAR_HEIGHT
    return is_better and is_near and swing.changed_at > evidence.time - SAME_CHANGE_S


def _is_same_change(now: Recovery, gone: Recovery) -> bool:
    """Any other is a change in the noise after the end."""
    if now.since is None or now.since > gone.time:
        return False
    return gone.since is None or abs(now.since - gone.since) <= SAME_CHANGE_S


class IncidentFold:
    """The alarms and incidents of one zone. Past `most` of either, the oldest that is over is dropped."""

    def __init__(self, most: int | None = None) -> None:
        self.alarms: dict[str, Course[Alarm]] = {}
        self.incidents: dict[str, IncidentCourse] = {}
        self.alarm_count = self.incident_count = 0
        self._most = most

    def add(self, rows: Iterable[Message | IncidentEvidence]) -> None:
        """The evidence is what an `EvidenceCollector` has taken. Other messages are passed over."""
        for row in rows:
            if isinstance(row, Alarm):
                self._add_alarm(row)
            elif isinstance(row, Incident):
                self._add_incident(row)
            elif isinstance(row, IncidentEvidence) and row.incident in self.incidents:
                self.incidents[row.incident].see(row)

    def _add_alarm(self, alarm: Alarm) -> None:
        if course := self.alarms.get(alarm.id):
            if incident := self.incidents.get(alarm.incident or ""):
                course.height.reach(incident.height.largest)  # an alarm's few transitions miss the height
            course.add(alarm)
        else:
            self.alarms[alarm.id] = Course(alarm)
            self.alarm_count += 1
            self._trim(self.alarms)

    def _add_incident(self, change: Incident) -> None:
        if course := self.incidents.get(change.id):
            course.add(change)
        else:
            self.incidents[change.id] = IncidentCourse(change)
            self.incident_count += 1
            self._trim(self.incidents)

    def _trim(self, courses: dict[str, Course[Alarm]] | dict[str, IncidentCourse]) -> None:
        if self._most is not None and len(courses) > self._most:
            del courses[min(courses, key=lambda id: courses[id].ended is None)]
