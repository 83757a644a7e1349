"""Hands a zone's samples to its engine, and holds them while the slow work is late."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, NamedTuple

from modewatch.model.block import Block
from modewatch.model.messages import Notice

MAX_CELLS = 2**23  # 64 MB: two minutes of 250 PMUs
BLOCK_CELLS = 64  # what Python spends on a block, so that small ones count too
AHEAD_S, AHEAD_CELLS = 10.0, 2**19  # what a source that catches up may send before it is asked to pause
JITTER_S = 0.5
AFTER_PHASORS_S = (
    0.006  # PMUs send at the same instants, and a zone's second of work lets the others go first
)
BEHIND_S = 3.0  # samples that have waited this long are worth a notice


def falling_behind(zone: str, time: float) -> Notice:
    text = (
        f"The analysis of zone {zone} is more than {BEHIND_S:.0f} s behind its samples, so its phasors and "
        "alarms come late; give the monitor more processor time, or split the zone."
    )
    return Notice(zone=zone, time=time, kind="falling_behind", frequency_hz=None, text=text)


class Arrival(NamedTuple):
    block: Block
    at_s: float
    """On the monotonic clock."""


class Backlog:
    """The event loop never waits here. When it is full the oldest samples go, and the engine sees a gap.

    `step` takes a block as far as it can without waiting. It is told whether the block is new, and returns
    the slow work that the rest depends on, if any. `between` is called after each block that had to wait.
    """

    def __init__(
        self, step: Callable[[Arrival, bool], Future[Any] | None], between: Callable[[], None]
    ) -> None:
        self.dropped = 0
        """Snapshots."""
        self._step, self._between = step, between
        self._waiting: deque[Arrival] = deque()
        self._cells = 0
        self._held_up: tuple[Arrival, Future[Any]] | None = None
        self._caught_up = asyncio.Event()

    @property
    def waited_s(self) -> float | None:
        """How long ago the block in hand came, if one is held up."""
        return time.monotonic() - self._held_up[0].at_s if self._held_up else None

    @property
    def is_ahead(self) -> bool:
        """Whether more waits than could have come in real time.

        Only then does its source pause, so a late zone never holds back live samples for another.
        """
        if not self._waiting:
            return False
        oldest, newest = self._waiting[0], self._waiting[-1]
        lead_s = abs(newest.block.times[-1] - oldest.block.times[0]) - (time.monotonic() - oldest.at_s)
        return bool(lead_s > (JITTER_S if self._cells > AHEAD_CELLS else AHEAD_S))

    def add(self, block: Block, now_s: float) -> None:
        self._waiting.append(Arrival(block, now_s))
        self._cells += block.values.size + BLOCK_CELLS
        while self._cells > MAX_CELLS and len(self._waiting) > 1:
            self.dropped += len(self._next().block)
        self._work()

    def clear(self) -> None:
        self._waiting.clear()
        self._cells, self._held_up = 0, None
        self._caught_up.set()

    async def idle(self) -> None:
        """Until the engine has taken all."""
        self._work()
        while self._held_up:
            await self._caught_up.wait()

    def work_off(self) -> None:
        """The same, for when the loop may wait. It calls no `between`."""
        while self._held_up:
            wait([self._held_up[1]])
            self._work(between=False)

    def _next(self) -> Arrival:
        self._cells -= self._waiting[0].block.values.size + BLOCK_CELLS
        return self._waiting.popleft()

    def _work(self, *, between: bool = True) -> None:
        if self._held_up and not self._held_up[1].done():
            return
        catching_up = self._held_up is not None
        while (held_up := self._held_up) or self._waiting:
            arrival, self._held_up = held_up[0] if held_up else self._next(), None
            if needed := self._step(arrival, held_up is None):
                self._hold(arrival, needed)
                return
            if catching_up and between:
                self._between()
        if catching_up:
            self._caught_up.set()

    def _hold(self, arrival: Arrival, needed: Future[Any]) -> None:
        self._held_up, loop = (arrival, needed), asyncio.get_running_loop()
        self._caught_up.clear()
        if needed.done() and len(arrival.block) == 1 and not self._waiting:
            loop.call_later(AFTER_PHASORS_S, self._work)
        else:
            needed.add_done_callback(lambda _: loop.call_soon_threadsafe(self._work))
