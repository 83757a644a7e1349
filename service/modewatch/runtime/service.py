"""The service in one process: sources, zones and outputs, started and stopped in order."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass

from modewatch.c37118 import decoder
from modewatch.ingress.mqtt_link import MqttLink
from modewatch.ingress.security import read_password
from modewatch.model.block import Block
from modewatch.model.messages import Alarm, Message
from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings import Settings
from modewatch.monitor import monitor
from modewatch.runtime import process
from modewatch.runtime.addresses import is_loopback, listening_address, reachable
from modewatch.runtime.assembly import Assembly, assembled
from modewatch.runtime.broker import EmbeddedBroker
from modewatch.runtime.freshness import Freshness
from modewatch.runtime.further_outputs import FurtherOutputs
from modewatch.runtime.outputs import Outputs
from modewatch.runtime.preflight import preflight
from modewatch.runtime.routing import Router
from modewatch.runtime.zone import SILENCE_S, TICK_S, Surroundings, Zone
from modewatch.storage.files import claimed
from modewatch.storage.samples import SampleFiles
from modewatch.storage.state import StateFiles

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Service:
    """A running service, and where to reach it."""

    status: ServiceStatus
    broker_url: str
    http_url: str

    @property
    def board(self) -> ServiceStatus:
        return self.status


@asynccontextmanager
async def serve(
    settings: Settings, on_message: Callable[[Message], None] | None = None
) -> AsyncIterator[Service]:
    """Entered once the service is ready. Leaving it sends what waits, saves the state and stops it all."""
    async with assembled() as parts:
        yield await _Process(settings, parts, on_message).start()


class _Process:
    def __init__(
        self, settings: Settings, parts: Assembly, on_message: Callable[[Message], None] | None
    ) -> None:
        self._settings, self._parts, self._on_message = settings, parts, on_message
        self._checked = preflight(settings)
        self._service = ServiceStatus(settings.zones, self._checked.instance)
        self._service.sources = [source.health for source in self._checked.sources]
        self._zones: dict[str, Zone] = {}

    async def start(self) -> Service:
        storage, service = self._settings.storage, self._service
        self._parts.stack.enter_context(claimed(storage.folder))
        http_url = await self._parts.serve_http(self._settings, service, self._checked.token)
        further = FurtherOutputs(self._settings, service)
        await further.start(self._parts.stack)
        link = self._checked.broker or await self._start_broker()
        self._outputs = Outputs(
            self._settings, link, service, lambda alarm: self._zones[alarm.zone].retract(alarm), further.post
        )
        await process.prepare(decoder.warm_up, monitor.warm_up)
        await self._start_zones()
        service.ready = True
        self._parts.stack.callback(setattr, service, "ready", False)
        log.info("Ready. The page is at %s and the broker at %s", http_url, link.url)
        return Service(service, link.url, http_url)

    async def _start_broker(self) -> MqttLink:
        settings, service = self._settings.broker, self._service
        host, port = listening_address(settings, "the embedded broker")
        login = (settings.username, read_password(settings) or "") if settings.username else None
        if not (login or is_loopback(host)):
            log.warning("Anyone who reaches %s can publish. Set broker.username.", settings.listen)
        broker = EmbeddedBroker(host, port, self._settings.storage.folder / "broker", login)
        await self._parts.stack.enter_async_context(broker.running())
        self._parts.background(broker.supervise(lambda: service.broker_connected or not service.ready))
        return MqttLink(f"mqtt://{reachable(host, port)}", settings)

    async def _start_zones(self) -> None:
        settings, service, parts = self._settings, self._service, self._parts
        states = StateFiles(settings.storage.folder, service)
        self._samples = SampleFiles(settings.storage, service)
        parts.stack.push_async_callback(self._samples.flush)
        parts.background(self._samples.run())
        parts.background(states.run())
        executor = parts.stack.enter_context(process.slow_work_executor())
        around = Surroundings(
            settings, service.instance, executor, states, self._emit, lambda: service.outputs
        )
        for name, view in service.zones.items():
            freshness = Freshness(synced=settings.clock_synced)
            self._zones[name] = Zone(name, view, around, freshness, self._outputs.said.pop(name, ()))
        parts.stack.push_async_callback(self._save_all, states)
        # Only now, or the publisher would retract the alarms that the zones have just taken up again.
        await parts.stack.enter_async_context(self._outputs.running(parts.group))
        for zone in self._zones.values():
            parts.stack.callback(zone.let_go)
        router = Router(settings, self._checked.sources, lambda name, block: self._zones[name].feed(block))
        parts.background(router.run())
        parts.background(self._watch(router))

    async def _save_all(self, states: StateFiles) -> None:
        for zone in self._zones.values():
            zone.save()
            await states.flush()

    def _emit(self, zone: str, block: Block | None, messages: list[Message]) -> None:
        for message in messages:
            self._outputs.post(message)
            if self._on_message:
                self._on_message(message)
        self._samples.add(zone, block, [message for message in messages if isinstance(message, Alarm)])

    async def _watch(self, router: Router) -> None:
        while True:
            await asyncio.sleep(TICK_S)
            for name, zone in self._zones.items():
                if zone.silent_s >= SILENCE_S:
                    zone.hear_silence(zone.silent_s, time.time())
                zone.tick()
                self._service.zones[name].data_faults.update(router.counts(name))
