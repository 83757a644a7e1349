"""What waits for a zone's analysis, and what it would need again if its process died."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from modewatch.model.block import Block, join
from modewatch.model.messages import Notice
from modewatch.runtime.analysis import wire

MAX_CELLS = 2**23  # 64 MB: two minutes of 250 PMUs
JOURNAL_CELLS = 2**21  # 16 MB: the minute between two saves, of 110 PMUs
BLOCK_CELLS = 64  # what Python spends on a block, so that small ones count too
AHEAD_S, AHEAD_CELLS = 10.0, 2**19  # what a source that catches up may send before it is asked to pause
JITTER_S = 0.5
FEW_ROWS = 50  # are never worth a pause
BATCH_ROWS = 512  # at most, so that the zones of one process take turns
MOST_ROWS_AHEAD = 4 * BATCH_ROWS  # of a source that can wait, so that it is soon worked off
BEHIND_S = 3.0  # samples that have waited this long are worth a notice


def falling_behind(zone: str, time: float) -> Notice:
    text = (
        f"The analysis of zone {zone} is more than {BEHIND_S:.0f} s behind its samples, so its modes and "
        "alarms come late; give the monitor more processor time, or split the zone."
    )
    return Notice(zone=zone, time=time, kind="falling_behind", frequency_hz=None, text=text)


class Arrival(NamedTuple):
    block: Block
    at_s: float
    """On the monotonic clock."""


@dataclass
class Errand:
    """Anything else that must keep its place among the samples."""

    make: Callable[[], wire.Request | Block | None]
    """Is called when its turn has come. None if there is nothing to ask."""
    then: Callable[[wire.Reply, bytes], None] = lambda reply, attached: None
    attached: bytes = b""
    is_silence: bool = False


class Backlog:
    """When it is full the oldest samples go, and the engine sees a gap."""

    def __init__(self) -> None:
        self.dropped = self.rows = self.errands = self.cells = 0
        """The snapshots that went, and what waits."""
        self._waiting: deque[Arrival | Errand] = deque()

    @property
    def oldest(self) -> Arrival | None:
        return next((item for item in self._waiting if isinstance(item, Arrival)), None)

    @property
    def ends_with_silence(self) -> bool:
        last = self._waiting[-1] if self._waiting else None
        return isinstance(last, Errand) and last.is_silence

    @property
    def is_half_full(self) -> bool:
        return self.cells > MAX_CELLS / 2 or self.rows > MOST_ROWS_AHEAD

    @property
    def is_ahead(self) -> bool:
        """Whether more waits than could have come in real time.

        Only then does its source pause, so a late zone never holds back live samples for another.
        """
        if self.rows < FEW_ROWS or not (oldest := self.oldest):
            return False
        newest = next(item for item in reversed(self._waiting) if isinstance(item, Arrival))
        lead_s = abs(newest.block.times[-1] - oldest.block.times[0]) - (time.monotonic() - oldest.at_s)
        return bool(lead_s > (JITTER_S if self.cells > AHEAD_CELLS else AHEAD_S))

    def add(self, arrival: Arrival) -> None:
        self._waiting.append(arrival)
        self.rows += len(arrival.block.times)
        self.cells += arrival.block.values.size + BLOCK_CELLS
        while self.cells > MAX_CELLS and (oldest := self.oldest) and oldest is not arrival:
            del self._waiting[next(at for at, item in enumerate(self._waiting) if item is oldest)]
            self._count(oldest, -1)
            self.dropped += len(oldest.block)

    def add_errand(self, errand: Errand) -> None:
        self._waiting.append(errand)
        self.errands += 1

    def put_back(self, item: Arrival | Errand) -> None:
        self._waiting.appendleft(item)
        self._count(item, 1)

    def drop_samples(self) -> None:
        self._waiting = deque(item for item in self._waiting if isinstance(item, Errand))
        self.rows = self.cells = 0

    def take(self) -> Arrival | Errand | None:
        """The next errand, or as many of the next samples as can go in one block."""
        if not self._waiting:
            return None
        self._count(first := self._waiting.popleft(), -1)
        if isinstance(first, Errand):
            return first
        block = first.block
        blocks, room = [block], min(BATCH_ROWS, wire.rows_that_fit(len(block.channels))) - len(block)
        if room < 0:
            self.put_back(Arrival(block.rows(slice(room, None)), first.at_s))
            return Arrival(block.rows(slice(room)), first.at_s)
        while self._waiting and isinstance(item := self._waiting[0], Arrival):
            room -= len(item.block.times)
            if room < 0 or not alike(item.block, block):
                break
            blocks.append(item.block)
            self._waiting.popleft()
            self._count(item, -1)
        return Arrival(join(blocks), first.at_s) if blocks[1:] else first

    def _count(self, item: Arrival | Errand, sign: int) -> None:
        if isinstance(item, Errand):
            self.errands += sign
        else:
            self.rows += sign * len(item.block.times)
            self.cells += sign * (item.block.values.size + BLOCK_CELLS)


def alike(block: Block, other: Block) -> bool:
    same_names = block.channels is other.channels or block.channels == other.channels
    return same_names and block.rate_hz == other.rate_hz and block.silent_sources == other.silent_sources


class Journal:
    """All that an engine has had since its last save. With it, a new process goes on exactly."""

    def __init__(self, saved_time: float | None, before: "Journal | None" = None, due_s: float = 0.0) -> None:
        """That from the save `before` is needed until the new state is safe. The next is `due_s` away."""
        self._saved_time, self._cells, self._before, self._due_s = saved_time, 0, before, due_s
        self._requests: list[wire.Request | Block] | None = []
        if before:
            before.forget_before()

    def note(self, request: wire.Request | Block) -> None:
        self._cells += BLOCK_CELLS + (request.values.size if isinstance(request, Block) else 0)
        # One that would be full before half its time is seldom of use, and not worth its memory.
        per_s = len(request.channels) * (request.rate_hz or 0) if isinstance(request, Block) else 0
        if max(self._cells, per_s * self._due_s / 2) > JOURNAL_CELLS:
            self.give_up()
        elif self._requests is not None:
            self._requests.append(request)

    def forget_before(self) -> None:
        self._before = None

    def give_up(self) -> None:
        self._requests = self._before = None

    def since(self, saved_time: float | None) -> list[wire.Request | Block] | None:
        """None unless it is whole from the state whose last snapshot has this time."""
        if self._requests is None or saved_time == self._saved_time:
            return self._requests
        earlier = self._before.since(saved_time) if self._before else None
        return None if earlier is None else earlier + self._requests
