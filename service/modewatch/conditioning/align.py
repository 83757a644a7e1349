"""Streams of different rates and delays become one, with a bounded wait.

A stream is in step or out of it. Once half of those in step have a snapshot, it waits `wait_s` for the rest.
One that misses this falls out, as does one whose stamps jump. It is then neither used nor waited for, until
its stamps fit again.
"""

import math
from bisect import insort
from collections.abc import Hashable

from modewatch.conditioning.clocks import agreeing, credit
from modewatch.conditioning.lane import CLOCKS_AGREE_S, SAME_S, Lane
from modewatch.conditioning.merging import Merger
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


class Aligner:
    """`now_s` is any steady clock, and `epoch_s` the UNIX time at its zero. With `several`, the first
    second is held, so that the sources start together.
    """

    def __init__(self, wait_s: float = 0.1, *, several: bool = False, epoch_s: float | None = None) -> None:
        self.counts = {"late": 0, "wrong_clock": 0}
        """Snapshots that were left out."""
        self._wait_s, self._several, self._epoch_s = wait_s, several, epoch_s
        self._lanes: dict[tuple[Hashable, tuple[str, ...]], Lane] = {}
        self._merger: Merger | None = None
        self._slack_s = 0.0
        self._start_until_s: float | None = None
        self._hurry_until_s = -math.inf
        self._released = self._next = self._front = -math.inf  # stamps: the last out, the next, the latest in
        self._front_s = self._released_s = -math.inf
        self._arrivals: list[float] = []  # when the next stamp came, for each lane that has it
        self._behind: set[Lane] = set()  # in step, and short of the next stamp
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
        return found | {lane.source: lane.trouble for lane in self._lanes.values() if lane.trouble}

    def is_full(self, source: Hashable) -> bool:
        """Whether this source is so far ahead of the others that it should pause."""
        if not self._behind or any(lane.source == source for lane in self._behind):
            return False
        own = (lane for lane in self._lanes.values() if lane.source == source and lane.in_step)
        return self._is_far_ahead() and any(lane.newest > self._next for lane in own)

    def add(self, source: Hashable, block: Block, now_s: float) -> list[Block]:
        if not len(block) or not block.channels:
            return []
        lane = self._lanes.get((source, block.channels)) or self._new_lane(source, block.channels, now_s)
        if self._start_until_s is not None and now_s >= self._start_until_s:
            self._start_until_s = None
        if len(self._lanes) == 1 and self._start_until_s is None:
            return self._pass_through(lane, block, now_s)
        blocks = []
        for run in lane.runs(block):
            if lane.note(run, now_s):
                self._drop_out(lane, now_s)
                lane.has_jumped = True
            if not lane.in_step and not self._fits(lane, run, now_s):
                if not (group := self._winners(lane, now_s)):
                    self._leave_out(lane, run, now_s)
                    continue
                blocks += self._take_over(group, now_s)
            self._hold(lane, run, now_s)
        if self._start_until_s is None and not self._behind:
            blocks += self._release(now_s)
        return blocks + self.flush(math.inf if self._cells > MAX_CELLS else now_s)

    def flush(self, now_s: float = math.inf) -> list[Block]:
        """What has waited long enough, or without an argument all."""
        blocks = []
        while (due_s := self.due_s) is not None and now_s >= due_s:
            if self._start_until_s is not None:
                self._start_until_s = None
            elif self._behind:
                if self._is_far_ahead() and now_s < math.inf:  # those that paused need time to go on
                    self._hurry_until_s = now_s + CATCH_UP_S
                for lane in list(self._behind):
                    self._drop_out(lane, due_s)
            blocks += self._release(due_s)
        return blocks

    def _is_far_ahead(self) -> bool:
        return self._cells > FULL_CELLS or self._front - self._next > FULL_S

    def _new_lane(self, source: Hashable, channels: tuple[str, ...], now_s: float) -> Lane:
        """Or the source's lane that had some of these channels, which they then replace."""
        if self._several and not self._lanes:
            self._start_until_s = now_s + START_S
        names = set(channels)
        own = [lane for lane in self._lanes.values() if lane.source == source]
        gone = [lane for lane in own if not names.isdisjoint(lane.channels)]
        if gone:
            lane = gone[0]
        else:
            lane = Lane(source, channels, now_s)
            own.sort(key=lambda lane: -lane.heard_s)
            excess = len(channels) + sum(len(lane.channels) for lane in own) - MAX_CHANNELS
            while own and (len(own) >= MAX_STREAMS or excess > 0):
                gone.append(own.pop())
                excess -= len(gone[-1].channels)
        for old in gone:
            del self._lanes[source, old.channels]
            if old is not lane:
                self._behind.discard(old)
        lane.rename(channels)
        self._lanes[source, channels], self._merger = lane, None
        return lane

    def _pass_through(self, lane: Lane, block: Block, now_s: float) -> list[Block]:
        blocks = [*self._release(now_s), block] if self._arrivals else [block]
        lane.note(block, now_s)
        lane.in_step, lane.trouble = True, ""
        if lane.hurried_s == now_s:
            self._hurry_until_s = now_s + CATCH_UP_S
        self._released = self._front = lane.newest
        self._next, self._front_s, self._behind = lane.newest + 2 * SAME_S, now_s, {lane}
        return blocks

    def _fits(self, lane: Lane, run: Block, now_s: float) -> bool:
        if self._front == -math.inf:
            return True
        is_hurried = now_s < self._hurry_until_s
        if self._released > -math.inf:
            earliest = self._released - self._wait_s - min(lane.interval_s, SLOWEST_INTERVAL_S)
        else:
            earliest = self._next - (BACKLOG_S if is_hurried or lane.hurried_s == now_s else CLOCKS_AGREE_S)
        latest = self._front + now_s - self._front_s + (BACKLOG_S if is_hurried else CLOCKS_AGREE_S)
        return lane.newest >= earliest and run.times[0] <= latest

    def _winners(self, lane: Lane, now_s: float) -> list[Lane]:
        """The lanes that agree with this one, if theirs is the better clock."""
        alive = [other for other in self._lanes.values() if now_s - other.heard_s < ALIVE_S]
        holders = [other for other in alive if other.in_step]
        group = agreeing(lane, [other for other in alive if not other.in_step])
        if not holders:
            is_backlog = not lane.has_jumped and 0 < self._released - lane.newest < ALIVE_S
            return [] if is_backlog else group
        is_early = self._released > -math.inf and now_s - lane.out_since_s < DISPUTE_S
        if is_early or now_s - lane.hurried_s < CATCH_UP_S or agreeing(lane, holders):
            return []
        return group if credit(group, self._epoch_s) > credit(holders, self._epoch_s) else []

    def _take_over(self, group: list[Lane], now_s: float) -> list[Block]:
        blocks = self.flush() if self._released > -math.inf else []
        for lane in self._lanes.values():
            if self._released == -math.inf:
                self.counts["wrong_clock"] += sum(map(len, lane.held))
            self._drop_out(lane, now_s)
            lane.clear()
        self._arrivals.clear()
        self._released = self._next = self._front = -math.inf
        self._behind = set(group)
        for lane in group:
            lane.in_step, lane.has_jumped, lane.trouble = True, False, ""
        return blocks

    def _drop_out(self, lane: Lane, now_s: float) -> None:
        if lane.in_step:
            lane.in_step, lane.out_since_s = False, now_s
            self._behind.discard(lane)

    def _leave_out(self, lane: Lane, run: Block, now_s: float) -> None:
        behind_s = self._front + min(now_s - self._front_s, CLOCKS_AGREE_S) - lane.newest
        is_late = 0 < behind_s < BACKLOG_S and not lane.has_jumped
        self.counts["late" if is_late else "wrong_clock"] += len(run)
        amount = f"{abs(behind_s):.2g} s" if abs(behind_s) < 10 else f"{abs(behind_s):,.0f} s"
        lane.trouble = (
            f"left out: it comes {amount} after the other sources. Raise align_wait_s, or check its clock"
            if is_late
            else f"left out: its clock is {amount} {'behind' if behind_s > 0 else 'ahead of'} "
            "the other sources. Check its GPS"
        )

    def _hold(self, lane: Lane, run: Block, now_s: float) -> None:
        if lane.hurried_s == now_s and (lane.in_step or self._released == -math.inf):
            self._hurry_until_s = now_s + CATCH_UP_S
        was_ready = lane.arrival_s(self._next) is not None
        lane.in_step, lane.has_jumped, lane.trouble = True, False, ""
        if run.times[0] <= self._released + SAME_S:
            self.counts["late"] += int((run.times <= self._released + SAME_S).sum())
        if lane.newest <= self._released + SAME_S:
            lane.clear()  # only the last can be of use, and a stuck clock must not pile up more
        # A stamp just ahead of the host's clock starts no wait before its time.
        early_s = 0.0 if self._epoch_s is None else lane.newest - self._epoch_s - now_s
        lane.hold(run, now_s + early_s if 0 < early_s < CLOCKS_AGREE_S else now_s)
        self._cells += run.values.size
        if self._next == -math.inf:
            self._next = float(run.times[0])
        if lane.newest > self._front:
            self._front, self._front_s = lane.newest, now_s
        if lane.newest < self._next - SAME_S:
            self._behind.add(lane)
            return
        self._behind.discard(lane)
        if not was_ready and (arrival_s := lane.arrival_s(self._next)) is not None:
            insort(self._arrivals, arrival_s)

    def _release(self, now_s: float) -> list[Block]:
        """As far as all the lanes in step have come."""
        if not self._arrivals:
            return []
        lanes = self._lanes.values()
        until = min((lane.newest for lane in lanes if lane.in_step), default=self._front)
        rate_hz = max(lane.rate_hz or 0 for lane in lanes)
        blocks: list[Block] = []
        if len(lanes) == 1:
            (lane,) = lanes
            blocks, self._released, self._next = lane.held, self._front, self._front + 2 * SAME_S
            lane.clear()
        elif not rate_hz:  # too few stamps have come to tell: what is held goes with the next
            for lane in lanes:
                lane.arrivals.clear()
        elif until >= self._next - SAME_S:
            self._merger = self._merger or Merger(lanes)
            blocks = list(self._merger.merge(self._released, until, rate_hz))
            slot = math.floor((until + SAME_S) * rate_hz)
            self._released, self._next = max(self._released, slot / rate_hz), (slot + 1) / rate_hz
            self._released_s = now_s
        self._arrivals = sorted(at for lane in lanes if (at := lane.arrival_s(self._next)) is not None)
        self._behind = {lane for lane in lanes if lane.in_step and lane.newest < self._next - SAME_S}
        self._slack_s = max((_slack_s(lane, rate_hz) for lane in self._behind), default=0.0)
        self._cells = sum(lane.cells for lane in lanes)
        return blocks


def _slack_s(lane: Lane, rate_hz: float) -> float:
    """A lane that is interpolated has a snapshot only once its next sample is here."""
    is_on_grid = lane.rate_hz == rate_hz and abs(math.remainder(lane.newest * rate_hz, 1)) < SAME_S * rate_hz
    return 0.0 if is_on_grid else min(lane.interval_s, SLOWEST_INTERVAL_S)
