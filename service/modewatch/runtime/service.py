"""The service in one process: sources, zones and outputs, started and stopped in order."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from typing import Any

from modewatch.c37118 import decoder
from modewatch.egress.board import Board
from modewatch.egress.files import claimed
from modewatch.egress.history import History
from modewatch.egress.metrics import registry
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
from modewatch.runtime.broker import EmbeddedBroker
from modewatch.runtime.outputs import Outputs
from modewatch.runtime.preflight import Checked, preflight
from modewatch.runtime.routing import Router
from modewatch.runtime.zone import Surroundings, Zone
from modewatch.web import server

log = logging.getLogger(__name__)

TICK_S = 0.1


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
    checked = preflight(settings)
    try:
        async with asyncio.TaskGroup() as group, AsyncExitStack() as stack:
            yield await _Assembly(settings, checked, group, stack, on_message).start()
    except ExceptionGroup as errors:
        if len(errors.exceptions) > 1:
            raise
        raise errors.exceptions[0] from errors.exceptions[0].__cause__


class _Assembly:
    """Each part registers its own end as it starts, so they stop in the opposite order."""

    def __init__(
        self,
        settings: Settings,
        checked: Checked,
        group: asyncio.TaskGroup,
        stack: AsyncExitStack,
        on_message: Callable[[Message], None] | None,
    ) -> None:
        self._settings, self._checked, self._on_message = settings, checked, on_message
        self._group, self._stack = group, stack
        self._board = Board(settings.zones, checked.instance)
        self._board.sources = [source.health for source in checked.sources]
        self._zones: dict[str, Zone] = {}

    async def start(self) -> Service:
        storage, board = self._settings.storage, self._board
        self._stack.enter_context(claimed(storage.folder))
        http_url = await self._start_http()
        link = self._checked.broker or await self._start_broker()
        self._outputs = Outputs(storage, link, board, lambda alarm: self._zones[alarm.zone].retract(alarm))
        await process.prepare(decoder.warm_up, monitor.warm_up)
        await self._start_zones()
        board.ready = True
        self._stack.callback(setattr, board, "ready", False)
        log.info("Ready. The page is at %s and the broker at %s", http_url, link.url)
        return Service(board, link.url, http_url)

    async def _start_http(self) -> str:
        settings, board, token = self._settings, self._board, self._checked.token
        host, port = listening_address(settings.http, "the page")
        if not (token or is_loopback(host)):
            log.warning("Anyone who reaches %s can read the page. Set http.token_file.", settings.http.listen)
        history = History(settings.storage.folder)
        serving = server.serve(
            board, registry(board), history, settings.zones, host=host, port=port, token=token
        )
        return await self._stack.enter_async_context(serving)

    async def _start_broker(self) -> MqttLink:
        settings, board = self._settings.broker, self._board
        host, port = listening_address(settings, "the embedded broker")
        login = (settings.username, read_password(settings) or "") if settings.username else None
        if not (login or is_loopback(host)):
            log.warning("Anyone who reaches %s can publish. Set broker.username.", settings.listen)
        broker = EmbeddedBroker(host, port, self._settings.storage.folder / "broker", login)
        await self._stack.enter_async_context(broker.running())
        self._background(broker.supervise(lambda: board.broker_connected or not board.ready))
        return MqttLink(f"mqtt://{reachable(host, port)}", settings)

    async def _start_zones(self) -> None:
        settings, board = self._settings, self._board
        states = StateFiles(settings.storage.folder, board)
        self._samples = SampleFiles(settings.storage, board)
        for files in (self._samples, states):
            self._stack.push_async_callback(files.flush)
            self._background(files.run())
        executor = self._stack.enter_context(process.slow_work_executor())
        around = Surroundings(settings, board.instance, executor, states, self._emit)
        for name, view in board.zones.items():
            self._zones[name] = Zone(name, view, around, self._outputs.said.pop(name, ()))
        # Only now, or the publisher would retract the alarms that the zones have just taken up again.
        await self._stack.enter_async_context(self._outputs.running(self._group))
        for zone in self._zones.values():
            self._stack.callback(zone.stop)
        router = Router(settings, self._checked.sources, lambda name, block: self._zones[name].feed(block))
        self._background(router.run())
        self._background(self._watch(router))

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
                zone.tick()
                self._board.zones[name].data_faults.update(router.counts(name))

    def _background(self, work: Coroutine[Any, Any, None]) -> None:
        task = self._group.create_task(work)

        async def end() -> None:
            while not task.done():  # again, as Python 3.11's wait_for can swallow a cancellation
                task.cancel()
                await asyncio.wait([task], timeout=3)

        self._stack.push_async_callback(end)
