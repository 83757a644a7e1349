"""The ingress side: writes a zone's aligned samples to its stream, in order."""

import asyncio
import itertools
import time
import uuid
from collections import deque

from modewatch.ingress.source import MAX_ROWS
from modewatch.model.block import Block, join
from modewatch.model.service_status import ServiceStatus
from modewatch.runtime.cluster.records import Samples
from modewatch.runtime.cluster.store import Store
from modewatch.runtime.freshness import Freshness

RECORD_BYTES = 2**18  # well under a server's default limit on a message
WAITING_BYTES = 256e6  # for all zones together; past it the oldest samples go
BLOCK_BYTES = 500  # what Python spends on a block beside its values


class Feeder:
    """One record is under way at a time. What comes meanwhile goes together in the next."""

    def __init__(self, store: Store, zone: str, service: ServiceStatus, *, synced: bool) -> None:
        self._store, self._subject, self._service = store, store.subject("samples", zone), service
        self._freshness = Freshness(synced=synced)
        self._waiting: deque[Block] = deque()
        self._bytes = 0
        self._news = asyncio.Event()
        self.idle = asyncio.Event()
        """Set while all is written."""

    def put(self, block: Block) -> None:
        self._freshness.arrive(float(block.times[-1]), time.monotonic(), time.time())
        rows = min(MAX_ROWS, max(1, RECORD_BYTES // block.values[0].nbytes))
        for start in range(0, len(block), rows):
            self._waiting.append(block if len(block) <= rows else block.rows(slice(start, start + rows)))
            self._bytes += _size(self._waiting[-1])
        while self._bytes > WAITING_BYTES / len(self._service.zones):
            self._service.dropped["snapshots"] += len(self._pop())
        self._news.set()
        self.idle.clear()

    async def run(self) -> None:
        run = uuid.uuid4().hex[:12]
        for number in itertools.count():
            while not self._waiting:
                self.idle.set()
                self._news.clear()
                await self._news.wait()
            block = self._next_block()
            age_s = self._freshness.age_s(float(block.times[-1]), time.monotonic())
            record = Samples(block, run, time.time(), age_s)
            await self._store.append(self._subject, record.pack(), f"{run}-{number}")

    def _next_block(self) -> Block:
        blocks, goal = [self._pop()], self._bytes - RECORD_BYTES
        rows = len(blocks[0])
        while (
            self._waiting
            and self._bytes > goal
            and rows < MAX_ROWS
            and _are_alike(blocks[0], self._waiting[0])
        ):
            blocks.append(self._pop())
            rows += len(blocks[-1])
        return blocks[0] if len(blocks) == 1 else join(blocks)

    def _pop(self) -> Block:
        self._bytes -= _size(self._waiting[0])
        return self._waiting.popleft()


def _size(block: Block) -> int:
    return block.values.nbytes + BLOCK_BYTES


def _are_alike(first: Block, other: Block) -> bool:
    is_same_stream = first.rate_hz == other.rate_hz and first.channels == other.channels
    return is_same_stream and first.silent_sources == other.silent_sources
