"""What every live source does: connect again and again, hand on blocks, and say how it is doing."""

import asyncio
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Iterable

from modewatch.ingress.backoff import Backoff
from modewatch.ingress.urls import without_secrets
from modewatch.model.block import Block
from modewatch.model.health import SourceHealth
from modewatch.model.limits import MAX_STREAMS
from modewatch.model.settings.source import SourceSettings

log = logging.getLogger("modewatch.ingress")

Deliver = Callable[[Block], Awaitable[None]]

MAX_ROWS = 256  # a block, so that a source that catches up shares the loop with the others
SILENCE_S = 5.0  # before a source that cannot be asked anything counts as down
STEADY_S = 5.0  # a connection that lasted this long is tried again without a long pause
LOG_BURST, LOG_EVERY_S = 10, 60.0  # so that a flapping source cannot fill the log


class SourceDown(Exception):
    """Ends one connection. The text gives the cause and the remedy."""


class Source(ABC):
    def __init__(self, settings: SourceSettings) -> None:
        self.health = SourceHealth(without_secrets(settings.url))
        self._settings = settings
        self._renamed: dict[int, tuple[tuple[str, ...], tuple[str, ...]]] = {}
        self._stations: set[str] = set()
        self._log_allowed_at = -float("inf")

    async def run(self, deliver: Deliver) -> None:
        """Until it is cancelled, or `deliver` raises."""
        backoff = Backoff()
        while True:
            started, snapshots = time.monotonic(), self.health.snapshots
            try:
                await self._serve(deliver)
            except SourceDown as down:
                self._report_down(str(down))
            if self.health.snapshots > snapshots and time.monotonic() - started > STEADY_S:
                backoff.reset()
            await asyncio.sleep(backoff.next_s())

    @abstractmethod
    async def _serve(self, deliver: Deliver) -> None:
        """One connection, which ends in `SourceDown`."""

    async def _hand_on(self, blocks: Iterable[Block], deliver: Deliver) -> None:
        for block in blocks:
            block = self._as_set(block)
            self.health.snapshots += len(block)
            self.health.rate_hz = block.rate_hz
            if self.health.state != "streaming":
                self.health.state, self.health.detail = "streaming", ""
                self._log(logging.INFO, "data is coming")
            if len(block) <= MAX_ROWS:
                await deliver(block)
                continue
            for start in range(0, len(block), MAX_ROWS):
                await deliver(block.rows(slice(start, start + MAX_ROWS)))
                await asyncio.sleep(0)

    def _as_set(self, block: Block) -> Block:
        """With the prefix and the delay of the settings."""
        prefix, delay_s = self._settings.prefix, self._settings.delay_s
        # By identity, since hashing thousands of names would cost more than decoding their values.
        if (known := self._renamed.get(id(block.channels))) is None:
            known = self._meet(block.channels)
        if prefix or delay_s:
            return Block(known[1], block.times - delay_s, block.values, block.rate_hz, block.unlocked)
        return block

    def _meet(self, channels: tuple[str, ...]) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Forgets the streams that these channels replace."""
        stations = _stations_of(channels)
        if not stations.isdisjoint(self._stations) or len(self._renamed) >= MAX_STREAMS:
            names = set(channels)
            kept = [item for item in self._renamed.items() if names.isdisjoint(item[1][0])]
            self._renamed = dict(kept[-MAX_STREAMS + 1 :])
            self._stations = set().union(*(_stations_of(old) for old, _ in self._renamed.values()))
        self._stations |= stations
        self.health.stations = len(self._stations)
        self._renamed[id(channels)] = channels, tuple(self._settings.prefix + name for name in channels)
        return self._renamed[id(channels)]

    def _report_down(self, detail: str) -> None:
        if (self.health.state, self.health.detail) != ("down", detail):
            self.health.state, self.health.detail = "down", detail
            self._log(logging.WARNING, detail)

    def _log(self, level: int, text: str) -> None:
        now = time.monotonic()
        if now >= self._log_allowed_at:
            self._log_allowed_at = max(self._log_allowed_at, now - LOG_BURST * LOG_EVERY_S) + LOG_EVERY_S
            log.log(level, "%s: %s", self.health.url, text)


def _stations_of(channels: Iterable[str]) -> set[str]:
    return {name.partition(".")[0] for name in channels}
