"""What one zone's replay came to, in bounded memory. The terminal and the report both read it."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import inf
from statistics import median
from typing import NamedTuple

from modewatch.model.evidence import EvidenceCollector
from modewatch.model.height import Size
from modewatch.model.incident_fold import IncidentFold
from modewatch.model.likeness import agreement, nearness
from modewatch.model.messages import Message, Mode, Modes, Notice, Ringdown, SourceShare, Status
from modewatch.recordings.forces import Forces, SwingCourse

KEPT = 200  # of each kind of thing
_SAMPLES = 256


@dataclass(eq=False)
class ModeCourse:
    """One physical mode through time. If it is lost and found again, that is under a new id."""

    id: str
    """The first that it had."""
    first_s: float
    last_s: float
    last: Mode
    surest: Mode
    """When its interval was narrowest."""
    ids: set[str] = field(default_factory=set)
    lowest_pct: float = inf
    range_hz: tuple[float, float] = (inf, -inf)
    count: int = 0
    _spread: list[tuple[float, float]] = field(default_factory=list)
    """Its frequency and damping at evenly spaced sightings."""
    _every: int = 1

    @property
    def name(self) -> str:
        return self.last.name or self.id

    @property
    def frequency_hz(self) -> float:
        return median(frequency_hz for frequency_hz, _ in self._spread)

    @property
    def damping_pct(self) -> float:
        return median(damping_pct for _, damping_pct in self._spread)

    def add(self, time: float, mode: Mode) -> None:
        self.ids.add(mode.id)
        self.last_s, self.last = time, mode
        self.surest = min(mode, self.surest, key=lambda seen: seen.damping_ci_pct[1] - seen.damping_ci_pct[0])
        self.lowest_pct = min(self.lowest_pct, mode.damping_pct)
        self.range_hz = min(self.range_hz[0], mode.frequency_hz), max(self.range_hz[1], mode.frequency_hz)
        if self.count % self._every == 0:
            self._spread.append((mode.frequency_hz, mode.damping_pct))
        self.count += 1
        if len(self._spread) > 2 * _SAMPLES:
            self._spread, self._every = self._spread[::2], self._every * 2

    def likeness(self, mode: Mode) -> float:
        """From 0, for another mode, to 1 for one of the same shape at a frequency that this has had."""
        if mode.name or self.last.name:
            return float(mode.name == self.last.name)
        nearest_hz = min(max(mode.frequency_hz, self.range_hz[0]), self.range_hz[1])
        return nearness(nearest_hz, mode.frequency_hz) * agreement(self.surest.shape, mode.shape)


class Force(NamedTuple):
    """A forced oscillation at its height."""

    id: str
    size: Size
    source: str | None
    ranking: list[SourceShare]
    course: SwingCourse


class ReplaySummary:
    """Collects the messages of one zone."""

    def __init__(self, window_s: float) -> None:
        self.fold = IncidentFold(KEPT)
        self.modes: list[ModeCourse] = []
        self.ringdowns: deque[Ringdown] = deque(maxlen=KEPT)
        self.notices: deque[Notice] = deque(maxlen=KEPT)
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
                self._add_modes(message)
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

    def _add_modes(self, message: Modes) -> None:
        self.update_count += 1
        listed = {mode.id for mode in message.modes}
        for mode in message.modes:
            course = next((course for course in self.modes if mode.id in course.ids), None)
            if course is None:
                lost = [course for course in self.modes if not course.ids & listed and course.likeness(mode)]
                course = max(lost, key=lambda course: course.likeness(mode), default=None)
            if course is None:
                self.modes.append(course := ModeCourse(mode.id, message.time, message.time, mode, mode))
            course.add(message.time, mode)
        while len(self.modes) > KEPT:
            self.modes.remove(
                min(self.modes, key=lambda course: (course.last_s == message.time, course.count))
            )
