"""What one zone's replay came to, in bounded memory."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from modewatch.model.messages import Alarm, Forced, Message, Mode, Modes, Ringdown

KEPT = 200  # of oscillations, of ringdowns and of alarms
_SAMPLES = 256

Item = TypeVar("Item", Mode, Forced)


@dataclass
class Sightings(Generic[Item]):
    """One oscillation through time."""

    first_s: float
    last_s: float
    last: Item
    count: int = 0
    spread: list[tuple[float, float]] = field(default_factory=list)
    """Its frequency, and its damping or else its amplitude, at evenly spaced sightings."""
    _every: int = 1

    def add(self, time: float, item: Item) -> None:
        self.last_s, self.last = time, item
        if self.count % self._every == 0:
            self.spread.append(
                (item.frequency_hz, item.damping_pct if isinstance(item, Mode) else item.amplitude)
            )
        self.count += 1
        if len(self.spread) > 2 * _SAMPLES:
            self.spread, self._every = self.spread[::2], self._every * 2


@dataclass
class AlarmLife:
    raised: Alarm
    worst: Alarm
    """The latest transition at its highest severity."""
    cleared_s: float | None = None


class Summary:
    def __init__(self) -> None:
        self.modes: dict[str, Sightings[Mode]] = {}
        self.forced: dict[str, Sightings[Forced]] = {}
        self.sources: dict[str, str] = {}
        """The last station named for each forced oscillation."""
        self.ringdowns: deque[Ringdown] = deque(maxlen=KEPT)
        self.alarms: dict[str, AlarmLife] = {}
        self.ringdown_count = self.alarm_count = 0

    def add(self, messages: Iterable[Message]) -> None:
        for message in messages:
            if isinstance(message, Modes):
                _see(self.modes, message.modes, message.time)
                _see(self.forced, message.forced, message.time)
                named = self.sources | {one.id: one.source for one in message.forced if one.source}
                self.sources = {key: source for key, source in named.items() if key in self.forced}
            elif isinstance(message, Ringdown):
                self.ringdowns.append(message)
                self.ringdown_count += 1
            elif isinstance(message, Alarm):
                self._add_alarm(message)

    def _add_alarm(self, alarm: Alarm) -> None:
        self.alarm_count += alarm.id not in self.alarms
        life = self.alarms.setdefault(alarm.id, AlarmLife(alarm, alarm))
        if alarm.state == "cleared":
            life.cleared_s = alarm.time
        elif alarm.severity == "critical" or life.worst.severity != "critical":
            life.worst = alarm
        if len(self.alarms) > KEPT:
            del self.alarms[min(self.alarms, key=lambda key: self.alarms[key].cleared_s is None)]


def _see(known: dict[str, Sightings[Item]], items: list[Item], time: float) -> None:
    for item in items:
        if item.id not in known:
            known[item.id] = Sightings(time, time, item)
        known[item.id].add(time, item)
    while len(known) > KEPT:
        del known[min(known, key=lambda key: (known[key].last_s == time, known[key].count))]
