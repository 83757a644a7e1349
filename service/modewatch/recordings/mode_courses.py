"""Follows each physical mode of one zone through a replay."""

from dataclasses import dataclass, field
from math import inf
from statistics import median

from modewatch.model.likeness import agreement, nearness_to_range
from modewatch.model.messages import Mode, Modes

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
        return nearness_to_range(mode.frequency_hz, self.range_hz) * agreement(self.surest.shape, mode.shape)


class ModeCourses(list[ModeCourse]):
    """Past `most` of them, the one that was seen least is dropped."""

    def __init__(self, most: float = inf) -> None:
        self._most = most

    def see(self, message: Modes) -> None:
        listed = {mode.id for mode in message.modes}
        for mode in message.modes:
            course = next((course for course in self if mode.id in course.ids), None)
            if course is None:
                lost = [course for course in self if not course.ids & listed and course.likeness(mode)]
                course = max(lost, key=lambda course: course.likeness(mode), default=None)
            if course is None:
                self.append(course := ModeCourse(mode.id, message.time, message.time, mode, mode))
            course.add(message.time, mode)
        while len(self) > self._most:
            self.remove(min(self, key=lambda course: (course.last_s == message.time, course.count)))
