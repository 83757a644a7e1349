"""Where a process's messages go: its status, the further outputs, history and the bus."""

import asyncio
import logging
import math
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from datetime import UTC, datetime

from modewatch.egress.published_alarms import UNWATCHED, withdrawal
from modewatch.egress.publisher import GOODBYE_S, Publisher
from modewatch.ingress.mqtt_link import MqttLink
from modewatch.model.errors import InputError
from modewatch.model.evidence import IncidentEvidence
from modewatch.model.messages import Action, Message, Notice, Phasors
from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings import Settings
from modewatch.storage.history import Change, History
from modewatch.storage.incident_history import recall_actions
from modewatch.storage.last_run import LastRunFile, RunRecord
from modewatch.storage.reserved_history import ReservedHistory

log = logging.getLogger(__name__)

SETTLE_S = 5.0


class Outputs:
    """Takes up where history ends: what never reached the broker is queued again."""

    def __init__(
        self,
        settings: Settings,
        link: MqttLink,
        service: ServiceStatus,
        on_stale: Callable[[Change], None],
        further: Callable[[Message], None] = lambda message: None,
    ) -> None:
        self._service, self._further = service, further
        self._folder = settings.storage.folder
        self._last_run = LastRunFile(self._folder)
        self._unwritten_since: float | None = None
        before = self._last_run.before
        in_doubt = before.may_have_gone_on or bool(
            before.host_time and not History(self._folder).path.exists()
        )
        self._history = ReservedHistory(settings.storage, service, in_doubt=in_doubt)
        self._publisher = Publisher(link, settings.broker, service, self._history, on_stale)
        last, unsent = self._history.recall()
        # The host's clock in seconds has outrun any count of transitions, also one that began at that clock.
        self.unused_sequence = math.ceil(time.time()) if self._history.in_doubt else 0
        """Where an earlier run may have sent more than it stored: a sequence that it cannot have reached."""
        if self.unused_sequence and before.host_time:
            log.warning("The last run may have sent alarms that it could not store, so their sequences jump.")
        self._publisher.outbox.refill(unsent)
        self.said: dict[str, list[Change]] = defaultdict(list)
        """By zone, the last transition of each alarm and incident before this run."""
        for change in last:
            self.said[change.zone].append(change)
        for zone in self.said.keys() - service.zones.keys():
            self.said[zone] = self._withdraw(self.said[zone], before.present(zone), self.unused_sequence)
        for zone, view in service.zones.items():
            view.last_seen = before.last_seen.get(zone)
        if before.unwritten:
            self._tell_of_loss(before)

    def post(self, message: Message) -> None:
        self._service.post(message)
        self._further(message)
        self._send(message)

    def post_phasors(self, messages: list[Phasors]) -> None:
        for message in messages:
            self._service.zones[message.zone].phasors = message
            self._further(message)
        self._publisher.send_phasors(messages)

    def keep(self, evidence: IncidentEvidence) -> None:
        self._history.put(evidence)

    def actions(self, zone: str) -> list[Action]:
        """The stored ones, oldest first."""
        waiting = [action for action in self._history.actions if action.zone == zone]
        return recall_actions(self._folder, zone) + waiting

    async def store(self, action: Action) -> None:
        """Raises InputError if the disk refuses."""
        if not await self._history.store(action):
            cause = self._service.storage_errors.get("history", "the disk refuses it")
            raise InputError(
                f"the action is not taken, as it cannot be stored: {cause}. "
                "Make room in the storage folder, and try again"
            )

    def end_doubt(self) -> None:
        """Call it once every zone has brought what was published into line with its engine."""
        if self._history.in_doubt:
            self._history.end_doubt()

    async def settled(self) -> None:
        """Until what has happened so far is in history, unless the disk is slow or refuses."""
        await self._history.settled(SETTLE_S)

    def forget_zone(self, zone: str, said: list[Change], time: float) -> None:
        """Ends all that stands in a zone which has left the configuration."""
        self.said[zone] = self._withdraw(said, time)
        self._publisher.forget_zone(zone)

    @asynccontextmanager
    async def running(self, group: asyncio.TaskGroup) -> AsyncIterator[None]:
        """On leaving, what waits is sent and written, as far as the broker and the disk allow."""
        writing, publishing = group.create_task(self._history.run()), group.create_task(self._publisher.run())
        recording = group.create_task(self._last_run.run(self._record))
        try:
            yield
        finally:
            self._publisher.leave()
            await asyncio.wait([publishing], timeout=2 * GOODBYE_S if self._service.broker_connected else 0)
            await self._history.flush()
            for task in (writing, publishing, recording):
                task.cancel()
            await self._last_run.write(self._record(is_running=False))
            if lost := self._history.unwritten:
                log.error("History lacks %d messages, which the disk has refused to the end.", lost)

    def _send(self, message: Message) -> None:
        self._history.put(message)
        self._publisher.outbox.put(message)

    def _withdraw(self, said: Iterable[Change], time: float | None, least_sequence: int = 0) -> list[Change]:
        ended = []
        for last in said:
            if last.state != "cleared":
                last = withdrawal(last, last.time if time is None else time, UNWATCHED)
                self._send(last := last.model_copy(update={"sequence": max(last.sequence, least_sequence)}))
            ended.append(last)
        return ended

    def _record(self, *, is_running: bool = True) -> RunRecord:
        unwritten = self._history.unwritten
        self._unwritten_since = (self._unwritten_since or time.time()) if unwritten else None
        seen = {
            name: view.last_seen for name, view in self._service.zones.items() if view.last_seen is not None
        }
        return RunRecord(
            last_seen=seen, unwritten=unwritten, unwritten_since=self._unwritten_since, is_running=is_running
        )

    def _tell_of_loss(self, before: RunRecord) -> None:
        """In history itself too, where whoever reads it later will look."""
        since = datetime.fromtimestamp(before.unwritten_since or before.host_time, UTC)
        text = (
            f"History lacks {before.unwritten} or more messages from {since:%Y-%m-%d %H:%M:%S} UTC until the "
            "restart: the disk refused them, and then the monitor stopped."
        )
        log.error("%s", text)
        self._service.dropped["history"] += before.unwritten
        for zone in self._service.zones:
            stamp = before.last_seen.get(zone, before.host_time)
            self.post(Notice(zone=zone, time=stamp, kind="history_lost", frequency_hz=None, text=text))
