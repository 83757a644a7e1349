"""History in a cluster: a zone's owner writes it to a stream, and each member copies that to its file."""

import asyncio
import zlib
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from pydantic import ValidationError

from modewatch.egress.outbox import MAX_ALARMS
from modewatch.model.messages import Action, Message, Modes, Ringdown
from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings.service import StorageSettings
from modewatch.runtime.cluster.store import Store
from modewatch.storage.files import surviving_disk_errors
from modewatch.storage.history import STORED, Change, Stored, as_stored
from modewatch.storage.history_writer import MAX_WAITING_REPORTS, HistoryFilter, HistoryWriter
from modewatch.storage.incident_history import recall_actions

COPY_EVERY_S = 0.5
POSITION_FILE = "history-position"


class HistoryStream:
    """The owner's side."""

    def __init__(
        self, store: Store, service: ServiceStatus, every_s: float, unstored: Iterable[Stored]
    ) -> None:
        self._store, self._service, self._filter = store, service, HistoryFilter(every_s)
        self.waiting = deque(unstored)
        self.on_sent: Callable[[], None] = lambda: None
        self._news, self._settled = asyncio.Event(), asyncio.Event()

    def put(self, message: Message | Stored) -> None:
        if not self._filter.keeps(message):
            return
        if len(self.waiting) >= (
            MAX_WAITING_REPORTS if isinstance(message, Modes | Ringdown) else MAX_ALARMS
        ):
            self._service.dropped["history"] += 1
            return
        self.waiting.append(as_stored(message))
        self._settled.clear()
        self._news.set()

    async def run(self) -> None:
        while True:
            self._news.clear()
            while self.waiting:
                await self._write(self.waiting[0])
                self.waiting.popleft()
            self._settled.set()
            await self._news.wait()

    async def settled(self, timeout_s: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._settled.wait()

    async def unsent(self) -> list[Change]:
        """What a full outbox has left out stays in history, and the alarms in force are announced."""
        return []

    def note_sent(self, change: Change) -> None:
        self.on_sent()

    async def _write(self, message: Stored) -> None:
        data = zlib.compress(message.model_dump_json().encode(), 1)
        identity = f"{message.time}-{len(data)}-{zlib.crc32(data)}"
        if len(data) < self._store.client.max_payload - 1000:  # which leaves room for the headers
            await self._store.append(self._store.subject("history", message.zone), data, identity)
        else:
            self._service.dropped["history"] += 1


class Archive:
    """Every member's side. A message that comes twice is stored once."""

    def __init__(self, store: Store, settings: StorageSettings, service: ServiceStatus) -> None:
        self._store, self._service = store, service
        self._writer = HistoryWriter(settings, service)
        self._path = settings.folder / POSITION_FILE
        self._thread = ThreadPoolExecutor(1, "archive")
        self._copying = asyncio.Lock()
        self._position = 0
        if self._writer.history.path.exists():
            with suppress(OSError, ValueError):
                self._position = int(self._path.read_text())
        self._writer.recall()

    async def run(self) -> None:
        while True:
            await self._copy()
            await asyncio.sleep(COPY_EVERY_S)

    async def last_transitions(self, zone: str) -> list[Change]:
        await self._copy()
        last, _ = await asyncio.wrap_future(self._thread.submit(self._writer.recall))
        return [change for change in last if change.zone == zone]

    async def actions(self, zone: str) -> list[Action]:
        await self._copy()
        return await asyncio.wrap_future(self._thread.submit(recall_actions, self._path.parent, zone))

    async def _copy(self) -> None:
        async with self._copying:
            while entries := await self._store.insist(
                "read history", lambda: self._store.read("history", None, self._position)
            ):
                messages = await asyncio.wrap_future(
                    self._thread.submit(_parse, [entry.data for entry in entries])
                )
                if not await self._writer.write(messages):
                    return  # the stream keeps them until the disk takes them
                self._position = entries[-1].position
                with surviving_disk_errors(self._service, "history"):
                    await asyncio.wrap_future(self._thread.submit(self._path.write_text, str(self._position)))


def _parse(records: list[bytes]) -> list[Stored]:
    messages: list[Stored] = []
    for data in records:
        with suppress(ValidationError, zlib.error):
            messages.append(STORED.validate_json(zlib.decompress(data)))
    return messages
