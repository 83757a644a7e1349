"""Streams of different rates and delays become one, with a bounded wait.

A stream is in step or out of it. Once half of those in step have a snapshot, it waits `wait_s` for the rest.
One that misses this falls out, as does one whose stamps jump. It is then neither used nor waited for, until
its stamps fit again.
"""

import math
from bisect import insort
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from modewatch.alignment.clocks import agreeing, credit
from modewatch.alignment.input_stream import CLOCKS_AGREE_S, SAME_S, InputStream
from modewatch.alignment.merging import Merger
from modewatch.model.block import Block
from modewatch.model.limits import MAX_CHANNELS, MAX_STREAMS

START_S = 1.0  # for the other sources to connect
CATCH_UP_S = 2.0  # the wait while a stream runs faster than real time: its samples are old anyway
BACKLOG_S = 600.0  # how far ahead of the others a stream may then be
SLOWEST_INTERVAL_S = 0.2  # the most that is added to the wait, for a slower stream's next sample
DISPUTE_S = 2.0  # a clock must disagree for this long before it may win
ALIVE_S = 10.0  # a silent stream's clock counts for this long
FULL_S, FULL_CELLS = 60.0, 2**20  # ahead of the rest, when a source is asked to pause
MAX_CELLS = 2**23  # held in all, 64 MB, when the waiting ends


class LineUp(NamedTuple):
    """How the snapshots are made up, for as long as the streams in step give each one as it is."""

    channels: tuple[str, ...]
    places: dict[Hashable, slice]
    """By source, the columns of its stream in step. All other columns are empty."""
    rate_hz: float
    is_merged: bool
    """Whether the snapshots are put at multiples of the interval, and not at their own stamps."""


class Aligner:
    """`now_s` is any steady clock, and `epoch_s` the UNIX time at its zero. With `several`, the first
    second is held, so that the sources start together.
    """

    def __init__(self, wait_s: float = 0.1, *, several: bool = False, epoch_s: float | None = None) -> None:
        self.counts = {"late": 0, "wrong_clock": 0}
        """Snapshots that were left out."""
        self.changes = 0
        """Rises whenever a stream comes, or falls in or out of step. A `LineUp` holds until then."""
        self._wait_s, self._several, self._epoch_s = wait_s, several, epoch_s
        self._streams: dict[tuple[Hashable, tuple[str, ...]], InputStream] = {}
        self._by_identity: dict[tuple[Hashable, int], tuple[InputStream, tuple[str, ...]]] = {}
        self._by_source: dict[Hashable, list[InputStream]] = {}
        self._last_held: InputStream | None = None
        self._merger: Merger | None = None
        self._slack_s = 0.0
        self._start_until_s: float | None = None
        self._hurry_until_s = -math.inf
        self._released = self._next = self._front = -math.inf  # stamps: the last out, the next, the latest in
        self._front_s = self._released_s = -math.inf
        self._arrivals: list[float] = []  # when the next stamp came, for each stream that has it
        self._behind: set[InputStream] = set()  # in step, and short of the next stamp
        self._cells = 0

    @property
    def due_s(self) -> float | None:
        """When to call `flush`, unless samples come first."""
        if not self._arrivals:
            return None
        if self._start_until_s is not None:
            return self._start_until_s
        half = (len(self._arrivals) + len(self._behind) - 1) // 2
        if half < len(self._arrivals):
            since_s = self._arrivals[half]
        else:  # the few that have it may have clocks that run ahead
            since_s = max(self._arrivals[0], self._released_s) + CLOCKS_AGREE_S
        return max(since_s + self._wait_s + self._slack_s, self._hurry_until_s)

    @property
    def troubles(self) -> dict[Hashable, str]:
        """By source, why its samples are left out or doubled."""
        doubled = self._merger.doubled if self._merger else {}
        found = {
            source: f"another source also has {channel}. If they are not the same PMU, set a prefix for one"
            for source, channel in doubled.items()
        }
        for source, channel in (self._merger.frozen if self._merger else {}).items():
            found[source] = f"it repeats its last value of {channel}, so another source fills in. Check it"
        return found | {stream.source: stream.trouble for stream in self._streams.values() if stream.trouble}

    def is_full(self, source: Hashable) -> bool:
        """Whether this source is so far ahead of the others that it should pause."""
        if not (self._behind and self._is_far_ahead()):
            return False
        own = self._by_source.get(source, [])
        return self._behind.isdisjoint(own) and any(s.in_step and s.newest > self._next for s in own)

    def add(self, source: Hashable, block: Block, now_s: float) -> list[Block]:
        if not len(block.times) or not block.channels:
            return []
        # By identity first, since hashing thousands of names would cost as much as decoding their values.
        known = self._by_identity.get((source, id(block.channels)))
        stream = known[0] if known else self._stream_of(source, block.channels, now_s)
        if self._start_until_s is not None and now_s >= self._start_until_s:
            self._start_until_s = None
        if len(self._streams) == 1 and self._start_until_s is None:
            return self._pass_through(stream, block, now_s)
        blocks = []
        for run in (block,) if len(block.times) == 1 else stream.runs(block):
            if stream.note(run, now_s):
                self._drop_out(stream, now_s)
                stream.has_jumped = True
            if not stream.in_step and not self._fits(stream, run, now_s):
                if not (group := self._winners(stream, now_s)):
                    self._leave_out(stream, run, now_s)
                    continue
                blocks += self._take_over(group, now_s)
            self._hold(stream, run, now_s)
        if self._start_until_s is None and not self._behind:
            blocks += self._release(now_s)
        if self._cells > MAX_CELLS:
            return blocks + self.flush()
        may_be_due = self._arrivals and now_s >= self._arrivals[0] + self._wait_s
        return blocks + self.flush(now_s) if may_be_due else blocks

    def flush(self, now_s: float = math.inf) -> list[Block]:
        """What has waited long enough, or without an argument all."""
        blocks = []
        while (due_s := self.due_s) is not None and now_s >= due_s:
            if self._start_until_s is not None:
                self._start_until_s = None
            elif self._behind:
                if self._is_far_ahead() and now_s < math.inf:  # those that paused need time to go on
                    self._hurry_until_s = now_s + CATCH_UP_S
                for stream in list(self._behind):
                    self._drop_out(stream, due_s)
            blocks += self._release(due_s)
        return blocks

    def line_up(self) -> LineUp | None:
        """None while it takes more to make a snapshot than to put the streams side by side."""
        streams = list(self._streams.values())
        if len(streams) == 1:
            channels, places = streams[0].channels, [(streams[0], slice(len(streams[0].channels)))]
        elif self._merger and not self._merger.doubled:
            channels, places = self._merger.channels, self._merger.places
        else:
            return None
        in_step = [(stream.source, place) for stream, place in places if stream.in_step]
        if self._start_until_s is not None or len(dict(in_step)) < len(in_step):
            return None
        return LineUp(channels, dict(in_step), max(s.rate_hz or 0 for s in streams), len(streams) > 1)

    def skip_to(self, time: float, rate_hz: float, now_s: float) -> None:
        """Others have put together the snapshots up to this one, as the `line_up` has it."""
        stamp = Block((), np.array([time]), np.empty((1, 0)), rate_hz)
        for stream in self._streams.values():
            if stream.in_step:
                stream.note(stamp, now_s)
                stream.clear()
                if stream.hurried_s == now_s:
                    self._hurry_until_s = now_s + CATCH_UP_S
        self._released = self._front = time
        self._released_s = self._front_s = now_s
        self._next = time + (1 / rate_hz if self._merger else 2 * SAME_S)
        self._take_stock(rate_hz)

    def _is_far_ahead(self) -> bool:
        return self._cells > FULL_CELLS or self._front - self._next > FULL_S

    def _stream_of(self, source: Hashable, channels: tuple[str, ...], now_s: float) -> InputStream:
        stream = self._streams.get((source, channels)) or self._new_stream(source, channels, now_s)
        if len(self._by_identity) > 2 * len(self._streams):
            self._by_identity.clear()
        self._by_identity[source, id(channels)] = stream, channels
        return stream

    def _new_stream(self, source: Hashable, channels: tuple[str, ...], now_s: float) -> InputStream:
        """Or the source's stream that had some of these channels, which they then replace."""
        if self._several and not self._streams:
            self._start_until_s = now_s + START_S
        names = set(channels)
        own = list(self._by_source.get(source, []))
        gone = [stream for stream in own if not names.isdisjoint(stream.channels)]
        if gone:
            stream = gone[0]
        else:
            stream = InputStream(source, channels, now_s)
            own.sort(key=lambda stream: -stream.heard_s)
            excess = len(channels) + sum(len(stream.channels) for stream in own) - MAX_CHANNELS
            while own and (len(own) >= MAX_STREAMS or excess > 0):
                gone.append(own.pop())
                excess -= len(gone[-1].channels)
        for old in gone:
            del self._streams[source, old.channels]
            if old is not stream:
                self._behind.discard(old)
        stream.rename(channels)
        if gone:
            self._by_identity.clear()
            self._last_held = None
        self._by_source[source] = [
            *(kept for kept in self._by_source.get(source, []) if kept not in gone),
            stream,
        ]
        self._streams[source, channels], self._merger = stream, None
        self.changes += 1
        return stream

    def _pass_through(self, stream: InputStream, block: Block, now_s: float) -> list[Block]:
        blocks = [*self._release(now_s), block] if self._arrivals else [block]
        stream.note(block, now_s)
        stream.in_step, stream.trouble = True, ""
        if stream.hurried_s == now_s:
            self._hurry_until_s = now_s + CATCH_UP_S
        self._released = self._front = stream.newest
        self._next, self._front_s, self._behind = stream.newest + 2 * SAME_S, now_s, {stream}
        return blocks

    def _fits(self, stream: InputStream, run: Block, now_s: float) -> bool:
        if self._front == -math.inf:
            return True
        is_hurried = now_s < self._hurry_until_s
        if self._released > -math.inf:
            earliest = self._released - self._wait_s - min(stream.interval_s, SLOWEST_INTERVAL_S)
        else:
            earliest = self._next - (BACKLOG_S if is_hurried or stream.hurried_s == now_s else CLOCKS_AGREE_S)
        latest = self._front + now_s - self._front_s + (BACKLOG_S if is_hurried else CLOCKS_AGREE_S)
        return stream.newest >= earliest and run.times[0] <= latest

    def _winners(self, stream: InputStream, now_s: float) -> list[InputStream]:
        """The streams that agree with this one, if theirs is the better clock."""
        # One that is only late agrees with any in step, and need not be held against them all.
        last = self._last_held
        if last and last.in_step and now_s - last.heard_s < ALIVE_S and agreeing(stream, [last]):
            return []
        alive = [other for other in self._streams.values() if now_s - other.heard_s < ALIVE_S]
        holders = [other for other in alive if other.in_step]
        group = agreeing(stream, [other for other in alive if not other.in_step])
        if not holders:
            is_backlog = not stream.has_jumped and 0 < self._released - stream.newest < ALIVE_S
            return [] if is_backlog else group
        is_early = self._released > -math.inf and now_s - stream.out_since_s < DISPUTE_S
        if is_early or now_s - stream.hurried_s < CATCH_UP_S or agreeing(stream, holders):
            return []
        return group if credit(group, self._epoch_s) > credit(holders, self._epoch_s) else []

    def _take_over(self, group: list[InputStream], now_s: float) -> list[Block]:
        blocks = self.flush() if self._released > -math.inf else []
        for stream in self._streams.values():
            if self._released == -math.inf:
                self.counts["wrong_clock"] += sum(map(len, stream.held))
            self._drop_out(stream, now_s)
            stream.clear()
        self._arrivals.clear()
        self._released = self._next = self._front = -math.inf
        self._behind = set(group)
        for stream in group:
            stream.in_step, stream.has_jumped, stream.trouble = True, False, ""
        return blocks

    def _drop_out(self, stream: InputStream, now_s: float) -> None:
        if stream.in_step:
            stream.in_step, stream.out_since_s = False, now_s
            self.changes += 1
            self._behind.discard(stream)

    def _leave_out(self, stream: InputStream, run: Block, now_s: float) -> None:
        behind_s = self._front + min(now_s - self._front_s, CLOCKS_AGREE_S) - stream.newest
        is_late = 0 < behind_s < BACKLOG_S and not stream.has_jumped
        self.counts["late" if is_late else "wrong_clock"] += len(run)
        amount = f"{abs(behind_s):.2g} s" if abs(behind_s) < 10 else f"{abs(behind_s):,.0f} s"
        stream.trouble = (
            f"left out: it comes {amount} after the other sources. Raise align_wait_s, or check its clock"
            if is_late
            else f"left out: its clock is {amount} {'behind' if behind_s > 0 else 'ahead of'} "
            "the other sources. Check its GPS"
        )

    def _hold(self, stream: InputStream, run: Block, now_s: float) -> None:
        if stream.hurried_s == now_s and (stream.in_step or self._released == -math.inf):
            self._hurry_until_s = now_s + CATCH_UP_S
        was_ready = bool(stream.arrivals) and stream.arrival_s(self._next) is not None
        self.changes += not stream.in_step
        stream.in_step, stream.has_jumped, stream.trouble, self._last_held = True, False, "", stream
        if run.times.item(0) <= self._released + SAME_S:
            self.counts["late"] += int((run.times <= self._released + SAME_S).sum())
        if stream.newest <= self._released + SAME_S:
            stream.clear()  # only the last can be of use, and a stuck clock must not pile up more
        # A stamp just ahead of the host's clock starts no wait before its time.
        early_s = 0.0 if self._epoch_s is None else stream.newest - self._epoch_s - now_s
        stream.hold(run, now_s + early_s if 0 < early_s < CLOCKS_AGREE_S else now_s)
        self._cells += run.values.size
        if self._next == -math.inf:
            self._next = float(run.times[0])
        if stream.newest > self._front:
            self._front, self._front_s = stream.newest, now_s
        if stream.newest < self._next - SAME_S:
            self._behind.add(stream)
            return
        self._behind.discard(stream)
        if not was_ready and (arrival_s := stream.arrival_s(self._next)) is not None:
            insort(self._arrivals, arrival_s)

    def _release(self, now_s: float) -> list[Block]:
        """As far as all the streams in step have come."""
        if not self._arrivals:
            return []
        streams = self._streams.values()
        until = min([stream.newest for stream in streams if stream.in_step], default=self._front)
        rate_hz = max([stream.rate_hz or 0 for stream in streams])
        blocks: list[Block] = []
        if len(streams) == 1:
            (stream,) = streams
            blocks, self._released, self._next = stream.held, self._front, self._front + 2 * SAME_S
            stream.clear()
        elif not rate_hz:  # too few stamps have come to tell: what is held goes with the next
            for stream in streams:
                stream.arrivals.clear()
        elif until >= self._next - SAME_S:
            self._merger = self._merger or Merger(streams)
            blocks = list(self._merger.merge(self._released, until, rate_hz))
            slot = math.floor((until + SAME_S) * rate_hz)
            self._released, self._next = max(self._released, slot / rate_hz), (slot + 1) / rate_hz
            self._released_s = now_s
        self._take_stock(rate_hz)
        return blocks

    def _take_stock(self, rate_hz: float) -> None:
        """Who has the next stamp, and who is waited for."""
        arrivals, behind, clocks, cells, short = [], set(), set(), 0, self._next - SAME_S
        for stream in self._streams.values():
            cells += stream.cells
            if stream.in_step and stream.newest < short:
                stream.arrivals.clear()
                behind.add(stream)
                clocks.add((stream.newest, stream.rate_hz))
            elif (arrival_s := stream.arrival_s(self._next)) is not None:
                arrivals.append(arrival_s)
        self._arrivals, self._behind, self._cells = sorted(arrivals), behind, cells
        self._slack_s = max((_slack_s(*clock, rate_hz) for clock in clocks), default=0.0)


def _slack_s(newest: float, own_hz: float | None, rate_hz: float) -> float:
    """A stream that is interpolated has a snapshot only once its next sample is here."""
    is_on_grid = own_hz == rate_hz and abs(math.remainder(newest * rate_hz, 1)) < SAME_S * rate_hz
    return 0.0 if is_on_grid or not own_hz else min(1 / own_hz, SLOWEST_INTERVAL_S)
