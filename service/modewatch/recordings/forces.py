"""The forces in one zone's replay, and the estimates of modes that they put in doubt."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from modewatch.model.height import Height, Size
from modewatch.model.likeness import nearness
from modewatch.model.messages import Alarm, Message, Modes, SustainedSwing

KEPT = 200
SAME_FREQUENCY = 0.6  # a nearness: forcing keeps its frequency to some 3 %


@dataclass
class SwingCourse:
    """One sustained swing through time."""

    height: Height[SustainedSwing]
    peak: Size
    first_s: float
    last_s: float
    harmonics_hz: list[float] = field(default_factory=list)
    has_alarm: bool = False

    @property
    def is_forced(self) -> bool:
        return self.height.told.cause == "forced"

    @property
    def may_be_forced(self) -> bool:
        return self.is_forced or (self.has_alarm and self.height.told.cause == "undecided")


class Forces:
    """Every sustained swing is followed, since its cause is known only later."""

    def __init__(self, window_s: float) -> None:
        self.swings: dict[str, SwingCourse] = {}
        self._window_s = window_s

    def add(self, messages: Iterable[Message]) -> None:
        for message in messages:
            if isinstance(message, Modes):
                harmonics_hz = {force.id: force.harmonics for force in message.forced}
                for swing in message.oscillations:
                    self._see(swing, harmonics_hz.get(swing.id, []), message.time)
            elif isinstance(message, Alarm) and message.mode in self.swings:
                self.swings[message.mode].has_alarm = True

    def doubt(self, frequency_hz: float, first_s: float, last_s: float) -> SwingCourse | None:
        """A force, or what may be one, in the data behind the estimates of a mode between these times."""
        suspects = [
            swing
            for swing in self.swings.values()
            if swing.may_be_forced
            and swing.first_s <= last_s
            and first_s <= swing.last_s + self._window_s
            and any(
                nearness(frequency_hz, tone_hz) > SAME_FREQUENCY
                for tone_hz in (swing.height.told.frequency_hz, *swing.harmonics_hz)
            )
        ]
        return max(suspects, key=lambda swing: swing.is_forced, default=None)

    def _see(self, swing: SustainedSwing, harmonics_hz: list[float], time: float) -> None:
        size = Size.at_height(swing)
        course = self.swings.setdefault(swing.id, SwingCourse(Height(swing), size, swing.since, time))
        course.height.add(swing)
        course.last_s, course.peak = time, size if size.exceeds(course.peak) else course.peak
        course.harmonics_hz = max(harmonics_hz, course.harmonics_hz, key=len)
        if len(self.swings) > KEPT:
            worth = {
                id: (kept.last_s == time, kept.may_be_forced, kept.last_s) for id, kept in self.swings.items()
            }
            del self.swings[min(worth, key=worth.__getitem__)]
