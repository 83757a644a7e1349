"""What one zone's replay came to, in bounded memory. The terminal and the report both read it."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from modewatch.model.evidence import EvidenceCollector
from modewatch.model.height import Size
from modewatch.model.incident_fold import IncidentFold
from modewatch.model.messages import Message, Modes, Notice, Ringdown, SourceShare, Status
from modewatch.recordings.forces import Forces, SwingCourse
from modewatch.recordings.mode_courses import ModeCourse, ModeCourses

KEPT = 200  # of each kind of thing


class Force(NamedTuple):
    """A forced oscillation at its height."""

    id: str
    size: Size
    source: str | None
    ranking: list[SourceShare]
    course: SwingCourse


class ReplaySummary:
    """Collects the messages of one zone."""

    def __init__(self, window_s: float, kept: int = KEPT) -> None:
        self.fold = IncidentFold(kept)
        self.modes = ModeCourses(kept)
        self.ringdowns: deque[Ringdown] = deque(maxlen=kept)
        self.notices: deque[Notice] = deque(maxlen=kept)
        self.ringdown_count = self.notice_count = self.update_count = 0
        self.status: Status | None = None
        self.has_run = False
        """Whether the monitor ever had enough data to estimate damping."""
        self._evidence, self._forces = EvidenceCollector(), Forces(window_s)

    def add(self, messages: Sequence[Message]) -> None:
        self.fold.add(self._evidence.with_evidence(messages))
        self._forces.add(messages)
        for message in messages:
            if isinstance(message, Modes):
                self.modes.see(message)
                self.update_count += 1
            elif isinstance(message, Ringdown):
                self.ringdowns.append(message)
                self.ringdown_count += 1
            elif isinstance(message, Notice):
                self.notices.append(message)
                self.notice_count += 1
            elif isinstance(message, Status):
                self.status, self.has_run = message, self.has_run or message.state == "running"

    def forces(self) -> Iterator[Force]:
        """One that an incident is about has that incident's figures, so that no two tables differ."""
        incidents = {
            evidence.swing.id: (course.summary, evidence.swing)
            for course in self.fold.incidents.values()
            if (evidence := course.evidence) and evidence.swing
        }
        for id, course in self._forces.swings.items():
            summary, swing = incidents.get(id, (None, course.height.told))
            if summary and summary.kind == "forced_oscillation":
                size = Size(summary.amplitude, summary.unit, summary.channel, summary.frequency_hz)
                yield Force(id, size, summary.source, swing.ranking, course)
            elif course.is_forced and not (summary and summary.kind == "low_damping"):
                told = course.height.told
                yield Force(id, course.peak, told.source, told.ranking, course)

    def doubt(self, mode: ModeCourse) -> SwingCourse | None:
        """The force, or what may be one, that can have passed for this mode."""
        return self._forces.doubt(mode.frequency_hz, mode.first_s, mode.last_s)
