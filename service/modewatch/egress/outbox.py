"""What waits for the broker. Each queue is bounded and has its own policy."""

import asyncio
import time
from collections import deque
from collections.abc import Iterable
from itertools import islice

from modewatch.model.messages import Alarm, Message, Modes, Phasors, Ringdown, Status
from modewatch.model.service_status import ServiceStatus

PHASORS_PER_ZONE = 10  # rides out frames that come bunched
PHASOR_WAIT_S = 0.1  # any longer, and the age stamped on it would be a lie
MAX_REPORTS = 500
MAX_ALARMS = 10_000


class Outbox:
    """
    - Phasors keep the newest.
    - Modes, status and ringdowns keep the newest too. Without a broker only ringdowns wait, since
      the latest modes and status are announced on connecting.
    - Alarms wait until the broker acknowledges them. Past MAX_ALARMS they wait in history alone.
    """

    def __init__(self, service: ServiceStatus) -> None:
        self._service = service
        self._phasors: dict[str, deque[tuple[float, Phasors]]] = {}
        self._reports: deque[Modes | Status | Ringdown] = deque(maxlen=MAX_REPORTS)
        self._alarms: deque[Alarm] = deque()
        self._overflowed = False
        self._has_phasors = asyncio.Event()
        self._has_others = asyncio.Event()
        self.emptied = asyncio.Event()
        """Set while nothing but phasors waits."""
        self.emptied.set()

    def put(self, message: Message) -> None:
        if isinstance(message, Alarm):
            self._overflowed |= len(self._alarms) >= MAX_ALARMS
            if not self._overflowed:
                self._alarms.append(message)
            self._changed()
        elif not self._service.broker_connected and not isinstance(message, Ringdown):
            self._service.dropped[message.type] += self._service.ready
        elif isinstance(message, Phasors):
            queue = self._phasors.setdefault(message.zone, deque(maxlen=PHASORS_PER_ZONE))
            self._service.dropped["phasors"] += len(queue) == PHASORS_PER_ZONE
            queue.append((time.monotonic(), message))
            self._has_phasors.set()
        else:
            self._put_report(message)

    def announce(self) -> None:
        """Queue all that a broker should retain, in case it has lost it."""
        self._reports = deque((m for m in self._reports if isinstance(m, Ringdown)), maxlen=MAX_REPORTS)
        for zone in self._service.zones.values():
            for alarm in zone.alarms.values():
                if not self.holds(alarm.zone, alarm.id):
                    self.put(alarm)
            for report in (zone.status, zone.modes):
                if report:
                    self.put(report)
        self._changed()

    def holds(self, zone: str, alarm_id: str) -> bool:
        """Whether a transition of this alarm may still be on its way."""
        return self._overflowed or any((alarm.zone, alarm.id) == (zone, alarm_id) for alarm in self._alarms)

    @property
    def unsent(self) -> list[Alarm]:
        return list(self._alarms)

    @property
    def wants_refill(self) -> bool:
        return self._overflowed and not self._alarms

    def refill(self, unsent: Iterable[Alarm]) -> None:
        """Take up to MAX_ALARMS of the transitions that waited in history."""
        self._alarms.extend(islice(unsent, MAX_ALARMS))
        self._overflowed = len(self._alarms) >= MAX_ALARMS
        self._changed()

    async def next_phasors(self) -> list[Phasors]:
        """All that wait and are fresh, each zone's in order."""
        while True:
            await self._has_phasors.wait()
            self._has_phasors.clear()
            waiting, self._phasors = [one for queue in self._phasors.values() for one in queue], {}
            oldest_s = time.monotonic() - PHASOR_WAIT_S
            fresh = [message for queued_at, message in waiting if queued_at >= oldest_s]
            self._service.dropped["phasors"] += len(waiting) - len(fresh)
            if fresh:
                return fresh

    async def peek(self) -> Alarm | Modes | Status | Ringdown:
        """The most urgent of the rest. It stays queued until `done`."""
        while not (self._alarms or self._reports):
            await self._has_others.wait()
        return self._alarms[0] if self._alarms else self._reports[0]

    def done(self, message: Message) -> None:
        queue = self._alarms if isinstance(message, Alarm) else self._reports
        if queue and queue[0] is message:  # a report may have been pushed out meanwhile
            queue.popleft()
        self._changed()

    def _put_report(self, message: Modes | Status | Ringdown) -> None:
        if len(self._reports) == MAX_REPORTS:
            self._service.dropped[self._reports[0].type] += 1
        self._reports.append(message)
        self._changed()

    def _changed(self) -> None:
        self._service.alarms_waiting = len(self._alarms)
        waiting = self._alarms or self._reports
        (self._has_others if waiting else self.emptied).set()
        (self.emptied if waiting else self._has_others).clear()
