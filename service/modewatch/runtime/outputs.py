"""Where a process's messages go: the service status, history and the bus."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from modewatch.egress.published_alarms import withdrawal
from modewatch.egress.publisher import GOODBYE_S, Publisher
from modewatch.ingress.mqtt_link import MqttLink
from modewatch.model.messages import Alarm, Message
from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings.service import StorageSettings
from modewatch.storage.history_writer import HistoryWriter


class Outputs:
    def __init__(
        self,
        storage: StorageSettings,
        link: MqttLink,
        service: ServiceStatus,
        on_stale: Callable[[Alarm], None],
        further: Callable[[Message], None] = lambda message: None,
    ) -> None:
        """Takes up where history ends: what never reached the broker is queued again."""
        self._service, self._further = service, further
        self._history = HistoryWriter(storage, service)
        self._publisher = Publisher(link, service, self._history, on_stale)
        last, unsent = self._history.recall()
        self._publisher.outbox.refill(unsent)
        self.said: dict[str, list[Alarm]] = defaultdict(list)
        """By zone, each alarm's last transition before this run."""
        for alarm in last:
            if alarm.zone in service.zones:
                self.said[alarm.zone].append(alarm)
            elif alarm.state != "cleared":  # its zone has left the configuration
                self._send(withdrawal(alarm))

    def post(self, message: Message) -> None:
        self._service.post(message)
        self._further(message)
        self._send(message)

    @asynccontextmanager
    async def running(self, group: asyncio.TaskGroup) -> AsyncIterator[None]:
        """On leaving, what waits is sent and written, as far as the broker and the disk allow."""
        writing, publishing = group.create_task(self._history.run()), group.create_task(self._publisher.run())
        try:
            yield
        finally:
            self._publisher.leave()
            await asyncio.wait([publishing], timeout=2 * GOODBYE_S if self._service.broker_connected else 0)
            await self._history.flush()
            writing.cancel()
            publishing.cancel()

    def _send(self, message: Message) -> None:
        self._history.put(message)
        self._publisher.outbox.put(message)
