"""What waits for the broker. Each queue is bounded and has its own policy."""

import asyncio
import time
from collections import deque
from collections.abc import Iterable
from itertools import islice

from modewatch.model.messages import Message, Modes, Phasors, Status
from modewatch.model.service_status import ServiceStatus
from modewatch.storage.history import Change

PHASORS_PER_ZONE = 10  # rides out frames that come bunched
PHASOR_WAIT_S = 0.1  # any longer, and the age stamped on it would be a lie
MAX_REPORTS = 500
MAX_ALARMS = 10_000


def _subject(change: Change) -> tuple[str, str, str]:
    return change.zone, change.type, change.id


def is_outdated(message: Phasors) -> bool:
    """As while a zone catches up. Such a one says only that there is no phasor, and so does the next."""
    return (message.age_s or 0) > PHASOR_WAIT_S and not any(phasor.valid for phasor in message.phasors)


class Outbox:
    """
    - Transitions of alarms and incidents go first. Each is kept until the broker has passed it on.
      Past MAX_ALARMS they wait in history alone.
    - Ringdowns, notices and operators' actions keep the newest, and wait for a broker that is away.
    - Modes and status keep the newest. They do not wait, since the latest are announced on connecting.
    - Phasors keep the newest, and only for a moment.
    """

    def __init__(self, service: ServiceStatus) -> None:
        self._service = service
        self._phasors: dict[str, deque[tuple[float, Phasors]]] = {}
        self._reports: deque[Message] = deque(maxlen=MAX_REPORTS)
        self._events: deque[Message] = deque(maxlen=MAX_REPORTS)
        self._changes: deque[Change] = deque()
        self._unconfirmed: deque[Change] = deque(maxlen=MAX_ALARMS)
        self._overflowed = False
        self._has_phasors = asyncio.Event()
        self._has_others = asyncio.Event()

    def put(self, message: Message) -> None:
        if isinstance(message, Phasors) and self._service.broker_connected:
            queue = self._phasors.setdefault(message.zone, deque(maxlen=PHASORS_PER_ZONE))
            if queue and is_outdated(queue[-1][1]):
                self._service.dropped["phasors"] += 1
                queue.pop()
            self._service.dropped["phasors"] += len(queue) == PHASORS_PER_ZONE
            queue.append((time.monotonic(), message))
            self._has_phasors.set()
        elif isinstance(message, Change):
            self._overflowed |= len(self._changes) >= MAX_ALARMS
            if not self._overflowed:
                self._changes.append(message)
            self._changed()
        elif not isinstance(message, Phasors | Modes | Status):
            self._append(self._events, message)
        elif not self._service.broker_connected:
            self._service.dropped[message.type] += self._service.ready
        else:
            self._append(self._reports, message)

    def announce(self) -> None:
        """Queue all that a broker should retain, in case it has lost it."""
        self._reports.clear()
        for zone in self._service.zones.values():
            standing: list[Change] = [*zone.alarms.values(), *zone.incidents.values()]
            for change in standing:
                if not self.holds(change):
                    self.put(change)
            for report in (zone.status, zone.modes):
                if report:
                    self.put(report)
        self._changed()

    def holds(self, change: Change) -> bool:
        """Whether a transition of this alarm or incident may still be on its way."""
        return self._overflowed or any(_subject(queued) == _subject(change) for queued in self.unsent)

    @property
    def unsent(self) -> list[Change]:
        """The transitions that the broker has not passed on."""
        return [*self._unconfirmed, *self._changes]

    @property
    def is_empty(self) -> bool:
        """Whether nothing but phasors waits to be sent."""
        return not self._has_others.is_set()

    @property
    def wants_refill(self) -> bool:
        return self._overflowed and not self._changes

    def refill(self, unsent: Iterable[Change]) -> None:
        """Take up to MAX_ALARMS of the transitions that waited in history."""
        sent = {(*_subject(queued), queued.sequence) for queued in self._unconfirmed}
        self._changes.extend(
            islice((c for c in unsent if (*_subject(c), c.sequence) not in sent), MAX_ALARMS)
        )
        self._overflowed = len(self._changes) >= MAX_ALARMS
        self._changed()

    @property
    def has_phasors(self) -> bool:
        return bool(self._phasors)

    def wake_for_phasors(self) -> None:
        self._has_phasors.set()

    async def phasors_came(self) -> None:
        """Until there have been some since the last call, even if they are taken by now."""
        await self._has_phasors.wait()
        self._has_phasors.clear()

    def take_phasors(self) -> list[Phasors]:
        """All that wait and are fresh, each zone's in order."""
        if not self._phasors:
            return []
        waiting, self._phasors = [queued for queue in self._phasors.values() for queued in queue], {}
        oldest_s = time.monotonic() - PHASOR_WAIT_S
        fresh = [message for queued_at, message in waiting if queued_at >= oldest_s]
        self._service.dropped["phasors"] += len(waiting) - len(fresh)
        return fresh

    async def peek(self) -> Message:
        """The most urgent of the rest. It stays queued until `done`."""
        while not (queue := self._changes or self._events or self._reports):
            await self._has_others.wait()
        return queue[0]

    def done(self, message: Message) -> None:
        """It was sent. A transition is still kept, until `confirm`."""
        for queue in (self._changes, self._events, self._reports):
            if queue and queue[0] is message:  # it may have been pushed out meanwhile
                queue.popleft()
                if isinstance(message, Change):
                    self._unconfirmed.append(message)
        self._changed()

    def confirm(self, change: Change) -> bool:
        """The broker has passed it on. False if an earlier one of its topic was lost, and all go again."""
        first = next((queued for queued in self._unconfirmed if _subject(queued) == _subject(change)), None)
        if first is change:
            self._unconfirmed.remove(change)
            self._changed()
        elif first:
            self.send_again((change.zone, change.type))
        return first is change

    def send_again(self, *kinds: tuple[str, str], newest_only: bool = False) -> None:
        """Queue the unconfirmed transitions again, in their order: those of these zones and types, or all."""
        again = [queued for queued in self._unconfirmed if not kinds or (queued.zone, queued.type) in kinds]
        again = again[-1:] if newest_only else again
        moved = set(map(id, again))
        self._unconfirmed = deque(
            (queued for queued in self._unconfirmed if id(queued) not in moved), MAX_ALARMS
        )
        self._changes.extendleft(reversed(again))
        self._changed()

    def _append(self, queue: deque[Message], message: Message) -> None:
        if len(queue) == MAX_REPORTS:
            self._service.dropped[queue[0].type] += 1
        queue.append(message)
        self._changed()

    def _changed(self) -> None:
        self._service.alarms_waiting = len(self._changes) + len(self._unconfirmed)
        if self._changes or self._events or self._reports:
            self._has_others.set()
        else:
            self._has_others.clear()
