"""The bounded queue between a source's sockets and its task."""

import asyncio
from collections import deque
from collections.abc import Hashable
from typing import Any, cast

from modewatch.ingress.lane import Lane
from modewatch.model.health import SourceHealth
from modewatch.model.limits import MAX_QUEUE_BYTES

TICK_S = 0.25  # how often the task wakes when nothing comes
PAUSE_BYTES = 2**18  # a TCP peer is not read while this much waits
TAKE_BYTES = 2**16  # at once, so that the loop gets its turns
ITEM_BYTES = 128  # what Python spends on an entry, so that empty ones count too


class Inbox:
    """Bytes that have come and wait to be decoded, each with its origin."""

    def __init__(self, health: SourceHealth) -> None:
        self.error: BaseException | None = None
        """Why the connection ended. What came before that can still be taken."""
        self._health = health
        self._items: deque[tuple[Hashable, bytes]] = deque()
        self._bytes = 0
        self._paused: asyncio.Transport | None = None
        self._loop = asyncio.get_running_loop()
        self._waiter: asyncio.Future[None] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._lane: Lane | None = None
        self._ticked_bytes = 0

    def put(self, origin: Hashable, data: bytes, transport: asyncio.Transport | None = None) -> None:
        """A `transport` is paused when much waits. Without one, what does not fit is counted and dropped."""
        self._health.received_bytes += len(data)
        if self._lane:
            self._lane.take(data)
            return
        if transport is None and self._bytes + len(data) > MAX_QUEUE_BYTES:
            self._health.faults["overflow"] += 1
            return
        self._items.append((origin, data))
        self._bytes += len(data) + ITEM_BYTES
        if transport and self._bytes > PAUSE_BYTES and not self._paused:
            self._paused = transport
            transport.pause_reading()
        self._wake()

    def end(self, error: BaseException) -> None:
        self.error = self.error or error
        self._wake()

    @property
    def is_spent(self) -> bool:
        return self.error is not None and not self._items

    async def take(self, lane: Lane | None = None) -> list[tuple[Hashable, bytes]]:
        """What has come, oldest first. Empty if nothing does within TICK_S.

        While it waits, a stream's bytes go to the `lane`, and it returns only once that has ended.
        """
        if self._items or self.error:
            await asyncio.sleep(0)
        else:
            # One timer serves many waits: setting one for each frame would cost as much as decoding it.
            self._timer = self._timer or self._loop.call_later(TICK_S, self._tick)
            self._waiter = self._loop.create_future()
            if lane:
                self._lane, lane.on_end = lane, self._take_back
            try:
                await self._waiter
            finally:
                if lane:
                    lane.close()
        items, goal = [], self._bytes - TAKE_BYTES
        while self._items and self._bytes > goal:
            items.append(self._items.popleft())
            self._bytes -= len(items[-1][1]) + ITEM_BYTES
        if self._paused and self._bytes < PAUSE_BYTES:
            if not self._paused.is_closing():
                self._paused.resume_reading()
            self._paused = None
        return items

    def _tick(self) -> None:
        ticked_bytes, self._ticked_bytes = self._ticked_bytes, self._health.received_bytes
        if self._lane and not self._lane.rest and self._ticked_bytes > ticked_bytes:
            self._timer = self._loop.call_later(TICK_S, self._tick)
        else:
            self._timer = None
            self._wake()

    def _wake(self) -> None:
        if self._lane:
            self._lane.close()
        elif self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

    def _take_back(self, rest: bytes) -> None:
        self._lane = None
        if rest:
            self._items.append((None, rest))
            self._bytes += len(rest) + ITEM_BYTES
        self._wake()


class StreamInlet(asyncio.Protocol):
    """Puts what a TCP connection brings into an inbox."""

    def __init__(self, inbox: Inbox) -> None:
        self._inbox = inbox

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self._inbox.put(None, data, self._transport)

    def connection_lost(self, error: Exception | None) -> None:
        self._inbox.end(error or ConnectionResetError())


class DatagramInlet(asyncio.DatagramProtocol):
    """Takes datagrams from the address `sender`, or else from all."""

    def __init__(self, inbox: Inbox, faults: dict[str, int], sender: str | None) -> None:
        self._inbox, self._faults, self._sender = inbox, faults, sender

    def datagram_received(self, data: bytes, address: tuple[Any, ...]) -> None:
        if self._sender in (None, address[0]):
            self._inbox.put(address[:2], data)
        else:
            self._faults["foreign"] += 1
