"""One zone's traffic with its analysis process: one request at a time, and none that the loop waits for."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from modewatch.model.block import Block
from modewatch.runtime.analysis import wire
from modewatch.runtime.analysis.backlog import Arrival, Backlog, Errand, Journal, alike
from modewatch.runtime.analysis.pool import AnalysisProcess

log = logging.getLogger(__name__)

# Samples are handed over in batches, which cost little more than one frame. This wait is no multiple of a
# usual frame interval, so that it ends between two frames.
GATHER_S, GATHER_ROWS = 0.31, 64
REPEATABLE = (Block, wire.Silence, wire.Resume)


class Listener(Protocol):
    """The zone."""

    def on_analysed(self, block: Block, reply: wire.Reply) -> None: ...
    def on_written(self, reply: wire.Reply) -> None: ...
    def on_stuck(self) -> None: ...
    def on_loss(self, *, has_raised: bool, is_suspect: bool) -> None:
        """The engine is gone, and with it the errands that were `first`. Open a new one."""


class AnalysisLink:
    def __init__(self, process: AnalysisProcess, listener: Listener) -> None:
        self.backlog, self.journal = Backlog(), Journal(None)
        self.journal.give_up()
        self._process, self._listener, self._slot = process, listener, process.admit(self)
        self._first: deque[Errand] = deque()
        self._in_hand: tuple[Arrival | Errand, wire.Request | Block] | None = None
        self._is_first = self._is_repeat = self._is_closed = False  # the first two are of what is in hand
        self._repeats: deque[wire.Request | Block] = deque()
        self._timer: asyncio.TimerHandle | None = None
        self._rest: asyncio.TimerHandle | None = None
        self._batch: Arrival | None = None  # has room for the snapshots that `gather` is lent
        self._gathered = 0

    @property
    def waited_s(self) -> float:
        """How long ago the oldest samples came that are not analysed yet."""
        item = self._in_hand[0] if self._in_hand else None
        oldest = item if isinstance(item, Arrival) else self.backlog.oldest
        return time.monotonic() - oldest.at_s if oldest else 0.0

    def offer(self, block: Block, now_s: float) -> None:
        self._end_batch()
        self.backlog.add(Arrival(block, now_s))
        self._send_soon()

    def gather(self, snapshot: Block, now_s: float) -> None:
        """Like `offer`, but it copies the snapshot, straight into the batch that the analysis will get."""
        batch = self._batch.block if self._batch else None
        if batch is None or self._gathered == len(batch.times) or not alike(snapshot, batch):
            self._end_batch()
            self._send_soon()
            rows = min(math.ceil(GATHER_S * (snapshot.rate_hz or 1)), GATHER_ROWS)
            batch = replace(snapshot, times=np.empty(rows), values=np.empty((rows, len(snapshot.channels))))
            self._batch = Arrival(batch, now_s)
        batch.times[self._gathered], batch.values[self._gathered] = snapshot.times.item(), snapshot.values
        self._gathered += 1

    def _end_batch(self) -> None:
        if self._batch:
            self.backlog.add(Arrival(self._batch.block.rows(slice(self._gathered)), self._batch.at_s))
            self._batch, self._gathered = None, 0

    def _send_soon(self) -> None:
        if self.backlog.rows >= GATHER_ROWS:
            self._send()
        if self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(GATHER_S, self._on_timer)

    def ask(self, errand: Errand, *, first: bool = False) -> None:
        """After the samples that wait, or `first`."""
        if first:
            self._first.append(errand)
        else:
            self._end_batch()
            self.backlog.add_errand(errand)
        self._send()

    def repeat(self, requests: list[wire.Request | Block]) -> None:
        """Before all else. Their replies were heard from the engine before, and are passed over."""
        self._repeats.extend(requests)

    def rest(self, seconds: float) -> None:
        """Asks nothing for so long."""
        self._rest = asyncio.get_running_loop().call_later(seconds, self._end_rest)

    async def drained(self) -> None:
        """Until all that was offered before this call is analysed."""
        reached = asyncio.Event()
        self.ask(Errand(reached.set))
        await reached.wait()

    def close(self) -> None:
        """The listener hears nothing more."""
        self._is_closed, self._rest, self._batch, self.backlog = True, None, None, Backlog()
        self._repeats.clear()
        self._first = deque([Errand(wire.Close)])
        self.journal.give_up()
        if self._process.is_ready:
            self._send()
        else:
            self._leave()

    def on_ready(self) -> None:
        self._send()

    def on_reply(self, reply: wire.Reply, attached: bytes) -> None:
        if reply.written is not None:
            self._tell(partial(self._listener.on_written, reply))
            return
        assert self._in_hand
        item, request = self._in_hand
        if isinstance(request, wire.Close):
            self._leave()
            return
        if reply.has_failed:
            self._lose(has_raised=True, is_suspect=True)
            return
        if isinstance(request, REPEATABLE) and not self._is_repeat:
            self.journal.note(request)
        if isinstance(item, Arrival):
            self._tell(partial(self._listener.on_analysed, item.block, reply))
        else:
            self._tell(partial(item.then, reply, attached))
        self._in_hand = None
        is_due = self._first or self._repeats or self.backlog.errands or self.backlog.rows >= GATHER_ROWS
        if is_due or self._timer is None or self.waited_s >= GATHER_S:
            self._send()

    def on_stuck(self) -> None:
        self._tell(self._listener.on_stuck)

    def on_death(self, is_suspect: bool) -> None:
        if self._is_closed:
            self._leave()
        else:
            self._lose(has_raised=False, is_suspect=is_suspect)

    def _lose(self, *, has_raised: bool, is_suspect: bool) -> None:
        if not self._is_closed:
            if self._in_hand and not (self._is_first or has_raised):
                self.backlog.put_back(self._in_hand[0])
            self._first.clear()
            self._repeats.clear()
        self._in_hand = None
        self._tell(partial(self._listener.on_loss, has_raised=has_raised, is_suspect=is_suspect))
        self._send()

    def _tell(self, call: Callable[[], None]) -> None:
        try:
            if not self._is_closed:
                call()
        except Exception:
            log.exception("A reply of the analysis could not be handled.")

    def _leave(self) -> None:
        self._first.clear()
        if self._process.tenants.get(self._slot) is self:
            del self._process.tenants[self._slot]

    def _on_timer(self) -> None:
        self._timer = None
        self._end_batch()
        self._send()

    def _end_rest(self) -> None:
        self._rest = None
        self._send()

    def _send(self) -> None:
        while not (self._in_hand or self._rest) and self._process.is_ready and (item := self._next()):
            request = item.block if isinstance(item, Arrival) else item.make()
            if request is not None:
                self._in_hand = item, request
                self._process.ask(self._slot, request, item.attached if isinstance(item, Errand) else b"")

    def _next(self) -> Arrival | Errand | None:
        self._is_repeat, self._is_first = bool(self._repeats), bool(self._repeats or self._first)
        if self._repeats:
            request = self._repeats.popleft()
            return Errand(lambda: request)
        return self._first.popleft() if self._first else self.backlog.take()
