"""The service in one process: sources, zones and outputs, started and stopped in order."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass

from modewatch.c37118 import decoder
from modewatch.egress.board import Board
from modewatch.egress.files import claimed
from modewatch.egress.samples import SampleFiles
from modewatch.egress.state import StateFiles
from modewatch.ingress.mqtt_link import MqttLink
from modewatch.ingress.security import read_password
from modewatch.model.block import Block
from modewatch.model.messages import Alarm, Message
from modewatch.model.settings import Settings
from modewatch.monitor import monitor
from modewatch.runtime import process
from modewatch.runtime.addresses import is_loopback, listening_address, reachable
from modewatch.runtime.assembly import Assembly, assembled
from modewatch.runtime.broker import EmbeddedBroker
from modewatch.runtime.freshness import Freshness
from modewatch.runtime.outputs import Outputs
from modewatch.runtime.preflight import preflight
from modewatch.runtime.routing import Router
from modewatch.runtime.zone import SILENCE_S, TICK_S, Surroundings, Zone

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Service:
    board: Board
    broker_url: str
    http_url: str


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
        self._board = Board(settings.zones, self._checked.instance)
        self._board.sources = [source.health for source in self._checked.sources]
        self._zones: dict[str, Zone] = {}

    async def start(self) -> Service:
        storage, board = self._settings.storage, self._board
        self._parts.stack.enter_context(claimed(storage.folder))
        http_url = await self._parts.serve_http(self._settings, board, self._checked.token)
        link = self._checked.broker or await self._start_broker()
        self._outputs = Outputs(storage, link, board, lambda alarm: self._zones[alarm.zone].retract(alarm))
        await process.prepare(decoder.warm_up, monitor.warm_up)
        await self._start_zones()
        board.ready = True
        self._parts.stack.callback(setattr, board, "ready", False)
        log.info("Ready. The page is at %s and the broker at %s", http_url, link.url)
        return Service(board, link.url, http_url)

    async def _start_broker(self) -> MqttLink:
        settings, board = self._settings.broker, self._board
        host, port = listening_address(settings, "the embedded broker")
        login = (settings.username, read_password(settings) or "") if settings.username else None
        if not (login or is_loopback(host)):
            log.warning("Anyone who reaches %s can publish. Set broker.username.", settings.listen)
        broker = EmbeddedBroker(host, port, self._settings.storage.folder / "broker", login)
        await self._parts.stack.enter_async_context(broker.running())
        self._parts.background(broker.supervise(lambda: board.broker_connected or not board.ready))
        return MqttLink(f"mqtt://{reachable(host, port)}", settings)

    async def _start_zones(self) -> None:
        settings, board, parts = self._settings, self._board, self._parts
        states = StateFiles(settings.storage.folder, board)
        self._samples = SampleFiles(settings.storage, board)
        parts.stack.push_async_callback(self._samples.flush)
        parts.background(self._samples.run())
        parts.background(states.run())
        executor = parts.stack.enter_context(process.slow_work_executor())
        around = Surroundings(settings, board.instance, executor, states, self._emit)
        for name, view in board.zones.items():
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
                self._board.zones[name].data_faults.update(router.counts(name))
