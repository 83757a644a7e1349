"""One stream inside the aligner: the samples that wait, and what its stamps say of its clock and rate."""

import math
from collections import deque
from collections.abc import Hashable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from modewatch.alignment.rate import usual_steps
from modewatch.model.block import Block, Flags, Floats, join
from modewatch.model.channels import ANGLES, Channel
from modewatch.model.limits import MAX_RATE_HZ

SAME_S = 1.1e-3  # stamps are often cut to milliseconds
CLOCKS_AGREE_S = 0.5  # under a leap second, and over any jitter of a line
HURRY_S = 1.0  # a stream that gains this much on the wall clock is catching up
NEIGHBOURS = 1.6  # intervals: samples further apart have a gap between them
RATE_STAMPS, FEWEST_RATE_STAMPS = 64, 5
RATE_CHANGE = 0.05  # an estimated rate must move this far to count, so that the output's rate stays put


class InputStream:
    """The samples of one set of channels from one source."""

    def __init__(self, source: Hashable, channels: tuple[str, ...], now_s: float) -> None:
        self.source = source
        self.rate_hz: float | None = None
        self.newest = math.nan
        """Its clock: the latest stamp since the last jump."""
        self.heard_s = self.out_since_s = now_s
        self.hurried_s = -math.inf
        self.in_step = False
        """Whether it is used, and waited for."""
        self.has_jumped = False
        """Whether it fell out of step by a jump of its own stamps."""
        self.trouble = ""
        self.held: list[Block] = []
        self.cells = 0
        """How many values that is."""
        self._is_ordered = True
        self.arrivals: deque[tuple[float, float]] = deque()
        """The newest stamp of each block held, and when it came."""
        self._lag_s = math.nan
        self._stamps: deque[float] = deque(maxlen=RATE_STAMPS)
        self._unrated = 0
        self.channels = channels
        self.rename(channels)

    @property
    def interval_s(self) -> float:
        return 1 / self.rate_hz if self.rate_hz else 0.0

    def hold(self, run: Block, arrival_s: float) -> None:
        held, times = self.held, run.times
        if len(times) > 1 or (held and not times.item(0) > held[-1].times.item(-1) + 2 * SAME_S):
            self._is_ordered = False
        held.append(run)
        self.cells += run.values.size
        self.arrivals.append((self.newest, arrival_s))

    def clear(self) -> None:
        self._keep(None)
        self.arrivals.clear()

    def _keep(self, block: Block | None, *, is_ordered: bool = True) -> None:
        self.held, self.cells = ([block], block.values.size) if block else ([], 0)
        self._is_ordered = is_ordered

    def arrival_s(self, time: float) -> float | None:
        """When it first reached this stamp, if it has. Earlier stamps cannot be asked for again."""
        while self.arrivals and self.arrivals[0][0] < time - SAME_S:
            self.arrivals.popleft()
        return self.arrivals[0][1] if self.arrivals else None

    def rename(self, channels: tuple[str, ...]) -> None:
        """Follows a change of configuration. What is held keeps the channels that stay."""
        if self.held:
            old, column = join(self.held), {name: index for index, name in enumerate(self.channels)}
            kept = old.columns([column.get(name, 0) for name in channels])
            kept.values[:, [name not in column for name in channels]] = np.nan
            self._keep(replace(kept, channels=channels), is_ordered=False)
        self.channels = channels
        self._angles = np.array([Channel.parse(name).quantity in ANGLES for name in channels], bool)

    def runs(self, block: Block) -> Iterator[Block]:
        """The block, cut where its stamps jump."""
        steps = np.diff(block.times)
        usual_s = 1 / block.rate_hz if block.rate_hz else max(float(np.median(steps)), 0)
        cuts = np.flatnonzero((steps < -CLOCKS_AGREE_S) | (steps > CLOCKS_AGREE_S + usual_s)) + 1
        for start, stop in pairwise([0, *cuts, len(block)]):
            yield block.rows(slice(start, stop))

    def note(self, run: Block, now_s: float) -> bool:
        """Moves its clock on, and says whether that was a jump. A gap that took its time is none."""
        first = run.times.item(0)
        last = float(run.times.max()) if len(run.times) > 1 else first
        step_s = first - self.newest
        is_jump = step_s < -CLOCKS_AGREE_S or (
            step_s > CLOCKS_AGREE_S and step_s > CLOCKS_AGREE_S + self.interval_s + now_s - self.heard_s
        )
        if is_jump or math.isnan(step_s):
            self.newest, self._lag_s = last, now_s - first
        elif last > self.newest:
            self.newest = last
        self.heard_s, lag_s = now_s, now_s - self.newest
        if self._lag_s - lag_s > HURRY_S:
            self.hurried_s, self._lag_s = now_s, lag_s
        elif lag_s > self._lag_s:
            self._lag_s = lag_s
        self.rate_hz = run.rate_hz or self._rate_from(run.times)
        return is_jump

    def _rate_from(self, times: Floats) -> float | None:
        self._stamps.extend(times[-RATE_STAMPS:].tolist())
        self._unrated += len(times)
        if self._unrated < max(len(self._stamps) // 2, FEWEST_RATE_STAMPS):
            return self.rate_hz
        self._unrated = 0
        steps = np.diff(np.unique(self._stamps))
        if not len(steps):
            return self.rate_hz
        rate_hz = min(1 / float(usual_steps(steps, 0.5).mean()), MAX_RATE_HZ)
        # Few stamps give a rough figure, so each better one counts until there are enough.
        is_settled = self.rate_hz and len(self._stamps) == RATE_STAMPS
        if is_settled and self.rate_hz and abs(rate_hz / self.rate_hz - 1) < RATE_CHANGE:
            return self.rate_hz
        return float(round(rate_hz)) if abs(round(rate_hz) / rate_hz - 1) < RATE_CHANGE / 2 else rate_hz

    def first_after(self, time: float) -> float:
        """From where on it can give values, after `time`."""
        if not self.held:
            return math.inf
        times = self._sorted().times
        at = int(times.searchsorted(time + SAME_S))
        if at == len(times):
            return math.inf
        is_bridged = at and times[at] - times[at - 1] <= NEIGHBOURS * self.interval_s
        return time if is_bridged else float(times[at])

    def snapshot_at(self, time: float) -> Block | None:
        """The usual case of `take`, which is far cheaper: one that it holds as it is. Older blocks go."""
        held = self.held
        if not (held and self._is_ordered):
            return None
        while len(held) > 1 and held[1].times.item(0) < time + SAME_S:
            self.cells -= held.pop(0).values.size
        found = held[0]
        if len(found.times) > 1:
            row = min(int(found.times.searchsorted(time - SAME_S)), len(found) - 1)
            found = found.rows(slice(row, row + 1))
        return found if -SAME_S <= found.times.item() - time <= SAME_S else None

    def take(self, times: Floats) -> tuple[Floats, Flags | None, Flags | bool]:
        """Values and unlocked flags at these times, and which of the times it covers. Older samples go."""
        held = self._sorted()
        count = len(times)
        start = int(held.times.searchsorted(times[0] - SAME_S))
        own = held.rows(slice(start, start + count))
        done = int(held.times.searchsorted(times[-1] + SAME_S))
        # The last one stays where a time to come may lie between it and the next.
        rest = held.rows(slice(max(done - 1, 0), None))
        self._keep(rest)
        if len(own) == count and np.abs(own.times - times).max() <= SAME_S:
            return own.values, own.unlocked, True
        return self._between(held, times)

    def _between(self, held: Block, times: Floats) -> tuple[Floats, Flags | None, Flags]:
        """By straight lines, never across a gap, and for an angle the short way round."""
        right = held.times.searchsorted(times - SAME_S).clip(max=len(held) - 1)
        is_exact = np.abs(held.times[right] - times) <= SAME_S
        left = np.where(is_exact, right, (right - 1).clip(min=0))
        start, end = held.times[left], held.times[right]
        covered = is_exact | ((start < times) & (times < end) & (end - start <= NEIGHBOURS * self.interval_s))
        share = np.divide(times - start, end - start, out=np.zeros(len(times)), where=covered & ~is_exact)
        rise = held.values[right] - held.values[left]
        rise[:, self._angles] = _wrapped(rise[:, self._angles])
        values = held.values[left] + share[:, None] * rise
        turned = np.ix_(~is_exact, self._angles)
        values[turned] = _wrapped(values[turned])
        values[~covered] = np.nan
        if held.unlocked is None:
            return values, None, covered
        return values, (held.unlocked[left] | held.unlocked[right]) & covered[:, None], covered

    def _sorted(self) -> Block:
        """All that is held, in one block and in order. Of doubled stamps the first counts."""
        held = self.held[0] if len(self.held) == 1 else join(self.held)
        if len(held) > 1 and not (held.times[1:] > held.times[:-1]).all():
            held = held.rows(np.unique(held.times, return_index=True)[1])
        self._keep(held)
        return held


def _wrapped(degrees: Floats) -> Floats:
    return (degrees + 180) % 360 - 180
