"""What one zone's replay came to, in bounded memory."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from modewatch.model.incident_record import CAUSES, fuller
from modewatch.model.messages import (
    Alarm,
    Forced,
    Incident,
    Message,
    Mode,
    Modes,
    Notice,
    Ringdown,
    Status,
    SustainedSwing,
)
from modewatch.oscillations.narrowband import reach_hz

KEPT = 200  # of each kind of thing
_SAMPLES = 256

Item = TypeVar("Item", Mode, Forced)


@dataclass
class OscillationHistory(Generic[Item]):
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
    """One alarm from its raising on."""

    raised: Alarm
    worst: Alarm
    """The latest transition at its highest severity."""
    cleared_s: float | None = None


@dataclass
class IncidentLife:
    """One incident from its raising on."""

    raised: Incident
    fullest: Incident
    """The change that said the most, since a fading swing says ever less."""
    last: Incident
    is_critical: bool = False
    first_cause: Incident | None = None
    """The first change that gave a cause, which the monitor may since have taken back."""
    _peaks: dict[str | None, Incident | SustainedSwing] = field(default_factory=dict)

    @property
    def largest(self) -> Incident | SustainedSwing:
        """Its swing when that was largest, in the unit of the fullest."""
        return self._peaks[self.fullest.unit]

    def add(self, change: Incident) -> None:
        self.last, self.is_critical = change, self.is_critical or change.severity == "critical"
        if self.first_cause is None and change.kind in CAUSES:
            self.first_cause = change
        self.fullest = fuller(self.fullest, change)
        self._keep_if_largest(change)

    def see(self, swing: SustainedSwing) -> None:
        """An incident changes only when its size has changed much, so its changes miss the peak."""
        own_hz = None if self.last.state == "cleared" else self.last.frequency_hz
        if own_hz and abs(swing.frequency_hz - own_hz) <= reach_hz(own_hz):
            self._keep_if_largest(swing)

    def _keep_if_largest(self, sized: Incident | SustainedSwing) -> None:
        both = self._peaks.get(sized.unit, sized), sized
        self._peaks[sized.unit] = max(both, key=lambda one: one.amplitude or 0)


class ReplaySummary:
    """Collects the messages of one zone."""

    def __init__(self) -> None:
        self.modes: dict[str, OscillationHistory[Mode]] = {}
        self.forced: dict[str, OscillationHistory[Forced]] = {}
        self.sources: dict[str, str] = {}
        """The last station named for each forced oscillation."""
        self.largest: dict[str, SustainedSwing] = {}
        """Each forced oscillation when it was largest, in the unit that an alarm would give."""
        self.ringdowns: deque[Ringdown] = deque(maxlen=KEPT)
        self.alarms: dict[str, AlarmLife] = {}
        self.incidents: dict[str, IncidentLife] = {}
        self.notices: deque[Notice] = deque(maxlen=KEPT)
        self.ringdown_count = self.alarm_count = self.incident_count = self.notice_count = 0
        self.status: Status | None = None
        self.has_run = False
        """Whether the monitor ever had enough data to estimate damping."""

    def add(self, messages: Iterable[Message]) -> None:
        for message in messages:
            if isinstance(message, Modes):
                _see(self.modes, message.modes, message.time)
                _see(self.forced, message.forced, message.time)
                named = self.sources | {one.id: one.source for one in message.forced if one.source}
                self.sources = {key: source for key, source in named.items() if key in self.forced}
                for swing in message.oscillations:
                    known = self.largest.get(swing.id)
                    if known is None or known.unit != swing.unit or known.amplitude < swing.amplitude:
                        self.largest[swing.id] = swing
                    for life in self.incidents.values():
                        life.see(swing)
                self.largest = {key: swing for key, swing in self.largest.items() if key in self.forced}
            elif isinstance(message, Ringdown):
                self.ringdowns.append(message)
                self.ringdown_count += 1
            elif isinstance(message, Alarm):
                self._add_alarm(message)
            elif isinstance(message, Incident):
                self._add_incident(message)
            elif isinstance(message, Notice):
                self.notices.append(message)
                self.notice_count += 1
            elif isinstance(message, Status):
                self.status, self.has_run = message, self.has_run or message.state == "running"

    def _add_incident(self, change: Incident) -> None:
        self.incident_count += change.id not in self.incidents
        self.incidents.setdefault(change.id, IncidentLife(change, change, change)).add(change)
        if len(self.incidents) > KEPT:
            del self.incidents[
                min(self.incidents, key=lambda key: self.incidents[key].last.state != "cleared")
            ]

    def _add_alarm(self, alarm: Alarm) -> None:
        self.alarm_count += alarm.id not in self.alarms
        life = self.alarms.setdefault(alarm.id, AlarmLife(alarm, alarm))
        if alarm.state == "cleared":
            life.cleared_s = alarm.time
        elif alarm.severity == "critical" or life.worst.severity != "critical":
            life.worst = alarm
        if len(self.alarms) > KEPT:
            del self.alarms[min(self.alarms, key=lambda key: self.alarms[key].cleared_s is None)]


def _see(known: dict[str, OscillationHistory[Item]], items: list[Item], time: float) -> None:
    for item in items:
        if item.id not in known:
            known[item.id] = OscillationHistory(time, time, item)
        known[item.id].add(time, item)
    while len(known) > KEPT:
        del known[min(known, key=lambda key: (known[key].last_s == time, known[key].count))]
