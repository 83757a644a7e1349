"""One master's connection. What is meant for it waits here, also while it is stopped or on standby."""

import asyncio
import itertools
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field

from hat.drivers.iec60870 import apci

from modewatch.model.output_health import OutputHealth

OLD_NEWS_S = 3600.0  # a stopped link is not told of an older change that any other link has taken

_numbers = itertools.count()


@dataclass(eq=False)
class Outgoing:
    """An ASDU. A point's change is one object for all links."""

    asdu: bytes
    is_point: bool = False
    changed: int | None = None
    """The address of the point, if it is a spontaneous change."""
    is_event: bool = False
    """Whether it still matters once a later change of its point has come. A measurement does not."""
    made_s: float = field(default_factory=time.monotonic)
    taken_by: set[int] = field(default_factory=set)
    """The numbers of the links that have acknowledged it."""


class Link:
    """Of a master's redundant links one is started at a time, and goes on where another has stopped.

    Links that have been started side by side belong to different masters, and each gets every change.
    """

    def __init__(self, connection: apci.Connection, health: OutputHealth) -> None:
        self.connection, self.host = connection, connection.info.remote_addr.host
        self.number = next(_numbers)
        self.has_started = False
        self.other_masters: set[int] = set()
        self._health = health
        self._waiting: deque[Outgoing] = deque()
        self._news = asyncio.Event()

    def add(self, messages: list[Outgoing], limit: int) -> bool:
        """False if more than `limit` would then wait."""
        self._waiting.extend(messages)
        if len(self._waiting) > limit and not self.connection.is_enabled:
            self._thin_out()
        self._news.set()
        return len(self._waiting) <= limit

    def start(self, first: list[Outgoing]) -> None:
        """After STARTDT."""
        self._thin_out()
        self._waiting.extendleft(first)
        self.has_started = True
        self._news.set()

    async def run(self) -> None:
        connection = self.connection
        try:
            with suppress(ConnectionError):
                while True:
                    while not (self._waiting and connection.is_enabled):
                        self._news.clear()
                        await self._news.wait()
                    message = self._waiting.popleft()
                    # The library drops what it has not written by a STOPDT, so it gets one at a time.
                    connection.async_group.spawn(self._send, message)
                    await asyncio.sleep(0)
                    await connection.drain()
        finally:
            connection.close()

    async def _send(self, message: Outgoing) -> None:
        """Until it is acknowledged. One that is dropped is back in the queue before the next is taken."""
        self._health.sent += message.is_point
        try:
            await self.connection.send(message.asdu, wait_ack=True)
        except ConnectionError:
            self._waiting.appendleft(message)
        else:
            message.taken_by.add(self.number)

    def _thin_out(self) -> None:
        """Keeps each point's last change, and the events that this link's master has not had."""
        last = {message.changed: message for message in self._waiting}
        self._waiting = deque(
            message
            for message in self._waiting
            if message.changed is None or message is last[message.changed] or self._is_news(message)
        )

    def _is_news(self, change: Outgoing) -> bool:
        is_recent = time.monotonic() - change.made_s < OLD_NEWS_S
        return change.is_event and change.taken_by <= (self.other_masters if is_recent else set())
