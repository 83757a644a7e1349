"""Follows one zone's stream from a position, and writes its silences into it."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from nats.aio.msg import Msg

from modewatch.model.block import Block
from modewatch.model.errors import InputError
from modewatch.runtime.cluster.checkpoints import Progress
from modewatch.runtime.cluster.records import Samples, Silence, unpack
from modewatch.runtime.cluster.store import TROUBLE, Entry, Store
from modewatch.runtime.zone import SILENCE_S, TICK_S

log = logging.getLogger(__name__)

LOOK_S = 0.3  # with nothing new for so long, ask the stream: its last word may have been missed
LIVE_BYTES = 2**23  # what a busy worker cannot hold it reads from the stream later
TURN_S = 0.002  # how long catching up keeps the loop from other zones' phasors


class Reader:
    """It also tells a zone how old its samples are, by their writer's clock and this host's."""

    def __init__(self, store: Store, zone: str, progress: Progress) -> None:
        self._store, self._zone, self._progress = store, zone, progress
        self.on_samples: Callable[[Block], None]
        self.on_silence: Callable[[float, float], None]
        self.room: Callable[[], Awaitable[None]]
        """Until the zone can take more. Meanwhile the stream holds its samples."""
        self.drained: Callable[[], Awaitable[None]]
        """Until it has analysed what it was given."""
        self.unreadable = 0
        self._behind = asyncio.Event()
        self._moved_s = self._fed_s = time.monotonic()
        self._newest = self._born = 0.0  # the last stamp, and the host's time when it was new

    def arrive(self, newest: float, now_s: float, host_time: float) -> None:
        pass  # the record tells its own age, of its last snapshot

    def age_s(self, stamp: float, now_s: float) -> float:
        # A snapshot from the future shows clocks that disagree, and is no more to be trusted than an old one.
        return abs(time.time() - self._born) + max(0.0, self._newest - stamp)

    async def catch_up(self) -> None:
        """Until all that the stream held at this call has been taken."""
        head = await self._store.insist("read samples", lambda: self._store.head(self._zone))
        while self._progress.position < head:
            if not await self._store.insist("read samples", self._read):
                await asyncio.sleep(TICK_S)
                head = await self._store.insist("read samples", lambda: self._store.head(self._zone))
        await self.drained()

    async def run(self) -> None:
        subject = self._store.subject("new", self._zone)
        news = await self._store.client.subscribe(subject, cb=self._on_news, pending_bytes_limit=LIVE_BYTES)
        try:
            while True:
                with suppress(TimeoutError):
                    async with asyncio.timeout(LOOK_S):
                        await self._behind.wait()
                if self._behind.is_set() or time.monotonic() - self._moved_s >= LOOK_S:
                    self._behind.clear()
                    with suppress(*TROUBLE):
                        if await self._read():
                            self._behind.set()
                            continue
                await self._note_silence()
        finally:
            with suppress(*TROUBLE):
                await news.unsubscribe()

    async def _on_news(self, message: Msg) -> None:
        await self.room()
        if int((message.headers or {})["Nats-Last-Sequence"]) > self._progress.position:
            self._behind.set()
        else:
            self._take(Entry.of(message))

    async def _read(self) -> bool:
        position, turn_ends_s = self._progress.position, 0.0
        for entry in await self._store.read("samples", self._zone, position):
            if time.monotonic() > turn_ends_s:
                await asyncio.sleep(0)
                turn_ends_s = time.monotonic() + TURN_S
            await self.room()
            self._take(entry)
        return self._progress.position > position

    def _take(self, entry: Entry) -> None:
        progress = self._progress
        if entry.position <= progress.position:
            return
        progress.position, self._moved_s = entry.position, time.monotonic()
        try:
            record = unpack(entry.data)
        except InputError as error:
            if not self.unreadable:
                log.error("Zone %r skips a record in its stream: %s.", self._zone, error)
            self.unreadable += 1
            return
        if not isinstance(record, Samples):
            progress.silent_s, self._fed_s = record.seconds, self._moved_s
            self.on_silence(record.seconds, record.host_time)
            return
        for block in progress.copies.take(record):
            progress.silent_s, self._fed_s = 0.0, self._moved_s
            self._newest, self._born = float(block.times[-1]), record.host_time - record.age_s
            self.on_samples(block)

    async def _note_silence(self) -> None:
        """It is stored only if the stream has nothing newer, and an election adds little to its length."""
        progress, quiet_s = self._progress, time.monotonic() - self._fed_s
        if quiet_s < (LOOK_S if progress.silent_s else SILENCE_S):
            return
        record = Silence(progress.silent_s + min(quiet_s, SILENCE_S), time.time())
        with suppress(*TROUBLE):
            position = progress.position
            if (head := await self._store.head(self._zone)) <= position:
                await self._store.append_after(
                    self._store.subject("samples", self._zone), record.pack(), head
                )
