"""Where a stream's columns go: to one aligner for each zone that takes any."""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from typing import NamedTuple

from modewatch.alignment.aligner import Aligner
from modewatch.ingress.convoy import Convoy
from modewatch.ingress.source import Source
from modewatch.model.block import Block, Ints

log = logging.getLogger(__name__)


class ZoneAligner:
    """One zone's aligner, with the timer that ends its waits."""

    def __init__(self, new_aligner: Callable[[], Aligner], take: Callable[[Block], None]) -> None:
        self.aligner = new_aligner()
        self.convoy: Convoy | None = None
        """Takes the zone's samples past the aligner, until its line-up changes."""
        self._new_aligner, self._take = new_aligner, take
        self._timer: asyncio.TimerHandle | None = None

    def add(self, source: Source, block: Block, now_s: float) -> None:
        self._step(Aligner.add, source, block, now_s)

    def disband(self) -> None:
        if self.convoy:
            self.convoy.disband()

    def finish(self) -> None:
        self.disband()
        self._step(Aligner.flush, math.inf)
        if self._timer:
            self._timer.cancel()

    def _on_timer(self) -> None:
        self._timer = None
        self._step(Aligner.flush, time.monotonic())

    def _step(self, step: Callable[..., list[Block]], *arguments: object) -> None:
        if self.convoy:
            self.convoy.report()
        aligner, changes = self.aligner, self.aligner.changes
        try:
            for block in step(aligner, *arguments):
                self._take(block)
        except Exception:
            log.exception("A zone's aligner failed, and starts again.")
            self.aligner = self._new_aligner()
        if self.aligner is not aligner or aligner.changes != changes:
            self.disband()
        # A timer that comes early is set again, which costs less than moving it at every frame.
        if self._timer is None and (due_s := self.aligner.due_s) is not None:
            wait_s = max(0.001, due_s - time.monotonic())
            self._timer = asyncio.get_running_loop().call_later(wait_s, self._on_timer)


class Route(NamedTuple):
    """Which columns of a stream go to one zone."""

    zone: str
    zone_aligner: ZoneAligner
    channels: tuple[str, ...]
    columns: Ints | None  # None for all

    def part_of(self, block: Block) -> Block:
        assert self.columns is not None
        unlocked = None if block.unlocked is None else block.unlocked.take(self.columns, axis=1)
        values = block.values.take(self.columns, axis=1)
        return Block(self.channels, block.times, values, block.rate_hz, unlocked)
