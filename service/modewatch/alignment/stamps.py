"""Repairs one stream's stamps, where its rate leaves no doubt.

Two things go wrong. A few stamps are wrong between right ones, as when the second rolls over a frame too
early: they get the places that their neighbours leave free. Or all stamps are too coarse or bunched, though
every second has the same number of rows: the rows are then counted, and the stamps keep the count in step.
A stream with sound stamps passes untouched and without delay.
"""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from modewatch.alignment.bunching import HARMLESS_S, Bunching, find_bunching
from modewatch.alignment.rate import usual_steps
from modewatch.model.block import Block, Floats, join
from modewatch.model.limits import MAX_RATE_HZ

ON_TIME = 0.25  # of an interval: more than rounding to milliseconds moves a step, at any rate
MOST_WRONG = 5  # stamps in a row that can be put right. So many frames may wait after a jump
SLOWEST_HZ = 1.5  # under the monitor's lowest rate, where waiting for a frame would take long
# A live stream's shorter step forward is taken for lost frames at once, unless its stamps were wrong of late.
DOUBTFUL_STEP_S, WARY_S = 0.3, 60.0
RATE_STAMPS = 12  # tell the rate of a stream that states none
JUDGED_ROWS = 1500  # over six seconds at the highest rate

REPAIRS = {
    "wrong": "stamps were wrong between right ones, and were repaired",
    "bunched": "stamps were rounded or bunched, and were repaired by counting the rows",
    "surplus": "rows were left out, since their second had more stamps than its rate allows",
}


class StampRepair:
    """For blocks of one set of channels. With `patient`, as for a file, any odd stamp waits for the next."""

    def __init__(self, counts: Counter[str] | None = None, *, patient: bool = False) -> None:
        self.counts = Counter[str]() if counts is None else counts
        """By the causes in REPAIRS."""
        self._patient = patient
        self._rate_hz: float | None = None
        self._last_s = self._wrong_at_s = math.nan
        self._last_values: Floats | None = None
        self._held: Block | None = None
        self._bunching: Bunching | None = None
        self._counted_s = math.nan
        self._recent: list[Block] = []  # since stamps were odd, to be judged
        self._recent_rows = 0

    def push(self, block: Block) -> list[Block]:
        if len(block) == 1 and self.passes(block, block.times.item()):
            return [block]
        starts = range(0, len(block), JUDGED_ROWS)
        parts = [self._push(block.rows(slice(start, start + JUDGED_ROWS))) for start in starts]
        parts = [part for part in parts if len(part)]
        if len(parts) > 1 and len({part.rate_hz for part in parts}) == 1:
            return [join(parts)]
        return parts

    def flush(self) -> list[Block]:
        """What still waits, as it is."""
        held, self._held = self._held, None
        if held is None:
            return []
        self._last_s, self._last_values = float(held.times[-1]), held.values
        return [held]

    @property
    def is_calm(self) -> bool:
        """Whether no stamp waits, or is being judged."""
        return self._held is None and self._bunching is None and not self._recent

    def passes(self, snapshot: Block, time: float) -> bool:
        """Takes one snapshot of that time, if it needs no repair. Otherwise nothing has changed."""
        rate_hz = snapshot.rate_hz or self._rate_hz
        if not (self.is_calm and rate_hz and abs((time - self._last_s) * rate_hz - 1) <= ON_TIME):
            return False
        self.skip_to(time, snapshot.values)
        return True

    def skip_to(self, time: float, values: Floats) -> None:
        """Past snapshots that need no repair, of which this is the last."""
        self._last_s, self._last_values = time, values

    def _push(self, block: Block) -> Block:
        self._judge(block)
        if self._held is not None:
            block, self._held = replace(join([self._held, block]), rate_hz=block.rate_hz), None
        if self._bunching:
            self._last_s, self._last_values = float(block.times[-1]), block.values
            return self._counted(block, self._bunching)
        self._counted_s = math.nan
        rate_hz = block.rate_hz or self._rate_hz
        if rate_hz and SLOWEST_HZ <= rate_hz <= MAX_RATE_HZ:
            block = self._mended(block, rate_hz)
        if len(block):
            self._last_s, self._last_values = float(block.times[-1]), block.values
        return block

    def _judge(self, block: Block) -> None:
        """Learns the rate and any bunching from the seconds after the first stamp, or after an odd one."""
        rate_hz = block.rate_hz or self._rate_hz
        if rate_hz and not self._recent and not self._bunching:
            steps = np.diff(block.times, prepend=self._last_s)
            if np.all(np.abs(steps * rate_hz - 1) <= ON_TIME):
                return
        self._recent.append(Block((), block.times, block.values[:, :8].copy()))
        self._recent_rows += len(block)
        span_s = abs(block.times[-1] - self._recent[0].times[0])
        is_due = span_s >= Bunching.JUDGED_S or self._recent_rows >= JUDGED_ROWS
        first_tells_rate = not rate_hz and 0 <= self._recent_rows - RATE_STAMPS < len(block)
        if is_due or first_tells_rate:
            recent = join(self._recent)
            self._rate_hz = _usual_rate_hz(recent.times)
            if is_due:
                self._bunching = find_bunching(recent, block.rate_hz, self._bunching)
                self._recent, self._recent_rows = [], 0

    def _mended(self, block: Block, rate_hz: float) -> Block:
        """Holds back the rows from an odd stamp on, if those after it have yet to come."""
        given = np.concatenate([[self._last_s], block.times])
        times, done = given.copy(), 0
        for at in (np.flatnonzero(np.abs(np.diff(given) * rate_hz - 1) > ON_TIME) + 1).tolist():
            if at <= done or self._repeats(block, at - 1, times[at] - times[at - 1]):
                continue
            places = (times[at : at + MOST_WRONG + 1] - times[at - 1]) * rate_hz
            count = _wrong_stamps(places)
            if count is None and len(places) <= MOST_WRONG and self._waits(times[at - 1], times[at]):
                self._held = block.rows(slice(at - 1, None))
                block, times = block.rows(slice(at - 1)), times[:at]
                break
            if places[0] < 1:
                self._wrong_at_s = times[at - 1]
            if count is None:
                continue
            done = at + abs(count)
            other = at + round(places[0]) - 1  # the row in whose place this stamp would be right
            is_swap = 0 <= other < len(given) and abs((given[other] - times[at - 1]) * rate_hz - 1) <= ON_TIME
            if (
                count > 0
                and not is_swap
                and not self._repeats(block, done - 1, times[done] - times[done - 1])
            ):
                times[at - 1 : done + 1] = np.linspace(times[at - 1], times[done], count + 2)
                self.counts["wrong"] += count
                self._wrong_at_s = times[at]
        return replace(block, times=times[1:])

    def _repeats(self, block: Block, row: int, step_s: float) -> bool:
        """Whether this row is the one before it, sent again."""
        before = block.values[row - 1 : row] if row else self._last_values
        return step_s == 0 and before is not None and np.array_equal(before[-1], block.values[row], True)

    def _waits(self, before_s: float, time: float) -> bool:
        return (
            self._patient
            or not 0 < time - before_s < DOUBTFUL_STEP_S
            or abs(time - self._wrong_at_s) < WARY_S
        )

    def _counted(self, block: Block, bunching: Bunching) -> Block:
        """Each row takes the slot after the last, but none before its stamp, nor too long after it."""
        rate_hz, spread = bunching.rate_hz, bunching.spread_s * bunching.rate_hz + 0.5
        earliest = np.ceil(block.times * rate_hz - ON_TIME)
        slot = np.rint(self._counted_s * rate_hz)
        if math.isnan(slot):  # the first second may have begun before the stream did
            first = earliest[: math.ceil(rate_hz) + 1]
            slot = min(np.max(first - np.arange(len(first))), first[0] + math.floor(spread)) - 1
        slots = np.full(len(block), np.nan)
        for row, own in enumerate(earliest.tolist()):
            if own > slot or own < slot - spread - rate_hz:  # frames were lost, or the clock was set back
                slots[row] = slot = own
            elif slot + 1 - own <= spread:
                slots[row] = slot = slot + 1
        self._counted_s, kept = slot / rate_hz, np.isfinite(slots)
        self.counts["bunched"] += int(np.sum(np.abs(slots / rate_hz - block.times) > HARMLESS_S))
        self.counts["surplus"] += int(np.sum(~kept))
        return replace(block, times=slots / rate_hz, rate_hz=rate_hz).rows(kept)


def _wrong_stamps(places: Floats) -> int | None:
    """How many of these stamps are wrong before one is in its place. They count intervals from a right one.

    Under zero, so many are in disorder but may be right. None if the stamps so far do not tell.
    """
    for count in range(1, len(places)):
        if len(between := np.flatnonzero((places > 0.5) & (places < count + 0.5))):
            return -max(count, int(between[-1]))
        if abs(places[count] - count - 1) <= ON_TIME:
            # A stamp only a little ahead may be right, and the frame that it overtook still to come.
            may_overtake = 1 < places[0] <= MOST_WRONG + 1 and abs(math.remainder(places[0], 1)) <= ON_TIME
            return None if may_overtake and len(places) < round(places[0]) else count
    return None


def _usual_rate_hz(times: Floats) -> float | None:
    """Of stamps that are mostly one interval apart."""
    steps = np.diff(times)
    alike = usual_steps(steps, ON_TIME)
    return 1 / float(alike.mean()) if len(alike) > len(steps) / 2 else None
