"""The service's side of its analysis processes: starts them, shares out the zones, replaces the dead."""

import asyncio
import logging
import mmap
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Protocol

from modewatch.ingress.backoff import Backoff
from modewatch.model.block import Block
from modewatch.model.errors import InputError
from modewatch.runtime.analysis import wire
from modewatch.runtime.analysis.launching import SLOTS, Launched, Start, start_process, start_thread
from modewatch.runtime.lull import Lull

log = logging.getLogger(__name__)

STUCK_S = 60.0  # without a reply, a process is taken to hang. A request takes seconds, even on a busy host
LOOKS = 30  # in that time. They are counted, so that a host that was paused blames nobody
RETRY_S = (0.5, 30.0)  # the first and the longest wait after a process has failed to start
READ_BYTES = 2**20
LARGE_BYTES = 30_000  # a longer reply keeps the event loop for over a millisecond


class Tenant(Protocol):
    """A zone, as its process knows it. No method may raise."""

    def on_ready(self) -> None: ...
    def on_reply(self, reply: wire.Reply, attached: bytes) -> None: ...
    def on_stuck(self) -> None: ...
    def on_death(self, is_suspect: bool) -> None:
        """It `is_suspect` if the process was working for this zone at the time."""


class AnalysisProcess:
    """One place for zones. The process behind it is replaced whenever it dies or hangs."""

    def __init__(self, start: Callable[[Start], Launched], lull: Lull, pids: set[int]) -> None:
        self.tenants: dict[int, Tenant] = {}
        """By slot."""
        self.has_started: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._start, self._lull, self._pids = start, lull, pids
        self._open: tuple[asyncio.StreamWriter, mmap.mmap | None] | None = None
        self._asked: list[int] = []  # the slots whose replies are due, in that order
        self._channels: dict[int, tuple[str, ...]] = {}
        self._unanswered_looks, self._was_ready = 0, False

    @property
    def is_ready(self) -> bool:
        return self._open is not None

    def admit(self, tenant: Tenant) -> int:
        slot = next(slot for slot in range(SLOTS) if slot not in self.tenants)
        self.tenants[slot] = tenant
        return slot

    def ask(self, slot: int, request: wire.Request | Block, attached: bytes | bytearray = b"") -> None:
        """Only while it is ready, and once the slot's last request is answered."""
        assert self._open
        writer, memory = self._open
        if isinstance(request, Block):
            known, self._channels[slot] = self._channels.get(slot, ()), request.channels
            if memory is None:
                attached = bytearray(wire.bytes_of(request))
                request = wire.put_samples(attached, request, known)
            else:
                request = wire.put_samples(wire.slot_of(memory, slot), request, known)
        elif isinstance(request, wire.Open):
            self._channels.pop(slot, None)
        self._asked.append(slot)
        if not writer.is_closing():  # or else its death is about to be noticed
            writer.writelines([wire.packet(request, len(attached), slot), attached])

    async def run(self, after: asyncio.Future[None] | None) -> None:
        """It starts `after` the first process has, which may have to compile the kernels for all."""
        if after:
            await asyncio.wait([after])
        backoff, watching = Backoff(*RETRY_S), asyncio.create_task(self._watch(is_later=bool(after)))
        try:
            while True:
                self._was_ready = False
                cause = await self._live()
                if not after and not self.has_started.done():
                    remedy = "See the log, or set analysis_processes = 0"
                    self.has_started.set_exception(
                        InputError(f"the analysis cannot start: {cause}. {remedy}")
                    )
                    return
                log.error("An analysis process has stopped, and another takes its place: %s.", cause)
                asked, self._asked = self._asked, []
                if self._was_ready:
                    backoff.reset()
                    for slot, tenant in list(self.tenants.items()):
                        tenant.on_death(is_suspect=[slot] == asked[:1])
                else:
                    await asyncio.sleep(backoff.next_s())
        finally:
            watching.cancel()

    async def _live(self) -> str:
        """The life of one process. Returns why it has ended."""
        try:
            launched = self._start("beside_phasors" if self._lull.frame_s else "plain")
        except OSError as error:
            return str(error)
        writer = None
        self._pids.update(launched.pids)
        try:
            reader, writer = await asyncio.open_connection(sock=launched.link, limit=READ_BYTES)
            await self._next_reply(reader)
            self._open, self._unanswered_looks = (writer, launched.memory), 0
            self._was_ready = True
            if not self.has_started.done():
                self.has_started.set_result(None)
            for tenant in list(self.tenants.values()):
                tenant.on_ready()
            while True:
                self._hand_on(*await self._next_reply(reader))
                await asyncio.sleep(0)  # frames that have come meanwhile go first
        except (EOFError, OSError):
            return "it hung" if self._unanswered_looks >= LOOKS else "it ended or was killed"
        except ValueError as error:
            return f"its reply cannot be read, as after an upgrade without a restart ({type(error).__name__})"
        finally:
            self._open = None
            self._pids.difference_update(launched.pids)
            if writer:
                writer.transport.abort()
            else:
                launched.link.close()
            await asyncio.to_thread(launched.end)

    async def _next_reply(self, reader: asyncio.StreamReader) -> tuple[wire.Reply, bytes]:
        text_bytes, attached_bytes = wire.LENGTHS.unpack(await reader.readexactly(wire.LENGTHS.size))
        text, attached = await reader.readexactly(text_bytes), await reader.readexactly(attached_bytes)
        if text_bytes <= LARGE_BYTES:
            return wire.Reply.model_validate_json(text), attached
        await self._lull.comes()
        reply = wire.Reply.model_validate_json(text)
        await self._lull.comes()  # acting on it takes as long again
        return reply, attached

    def _hand_on(self, reply: wire.Reply, attached: bytes) -> None:
        if reply.written is None:
            self._asked.remove(reply.slot)
            self._unanswered_looks = 0
        if tenant := self.tenants.get(reply.slot):
            tenant.on_reply(reply, attached)

    async def _watch(self, is_later: bool) -> None:
        while True:
            await asyncio.sleep(STUCK_S / LOOKS)
            is_awaited = self._asked or (not self._open and (is_later or self.has_started.done()))
            self._unanswered_looks = self._unanswered_looks + 1 if is_awaited else 0
            if self._unanswered_looks == LOOKS:
                for tenant in list(self.tenants.values()):
                    tenant.on_stuck()
                if self._open:
                    self._open[0].transport.abort()


class AnalysisPool:
    """A process is started only when a zone would otherwise have to share one."""

    def __init__(self, most: int, pids: set[int]) -> None:
        self._most, self._start = max(most, 1), start_process if most else start_thread
        self.lull, self._pids = Lull(), pids
        self._tasks: dict[AnalysisProcess, asyncio.Task[None]] = {}
        self._first = self._add(None)

    async def started(self) -> None:
        """Until the first process is ready. Raises InputError if it cannot start."""
        await asyncio.shield(self._first.has_started)

    def place(self) -> AnalysisProcess:
        """For a new zone."""
        emptiest = min(self._tasks, key=lambda process: len(process.tenants))
        if emptiest.tenants and len(self._tasks) < self._most:
            return self._add(self._first.has_started)
        return emptiest

    def _add(self, after: asyncio.Future[None] | None) -> AnalysisProcess:
        process = AnalysisProcess(self._start, self.lull, self._pids)
        self._tasks[process] = asyncio.create_task(process.run(after))
        return process

    async def close(self) -> None:
        for task in self._tasks.values():
            task.cancel()
        await asyncio.wait(self._tasks.values())


@asynccontextmanager
async def analysis_pool(most: int, pids: set[int]) -> AsyncIterator[AnalysisPool]:
    """Of so many processes at most, or of one thread. Leaving it ends them, with nothing saved.

    It keeps the ids of those that are alive in `pids`.
    """
    pool = AnalysisPool(most, pids)
    try:
        yield pool
    finally:
        await pool.close()
