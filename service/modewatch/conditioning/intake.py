"""From blocks as they come to clean snapshots at an even rate."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from modewatch.conditioning import stamps
from modewatch.conditioning.cleaning import CAUSES, Cleaner
from modewatch.conditioning.layout import carry
from modewatch.kernels import kernel
from modewatch.model.block import Block, Flags, Floats, Ints, join
from modewatch.model.errors import InputError

MAX_CHANNELS = 10_000
FILL_S = 5.0  # a shorter gap becomes empty snapshots, a longer one a break
FORGET_S = 2 * 3600.0  # longer than any window, so that dropping the channel changes nothing
ON_TIME = 0.15  # of a period: rounding to milliseconds stays under this at every rate


@dataclass(frozen=True, slots=True)
class UniformBlock:
    """Snapshots one period apart. Angles are unwrapped, and NaN is a sample not to be used."""

    channels: tuple[str, ...]
    rate_hz: float
    times: Floats
    values: Floats
    blanked: Ints
    """Snapshots × causes: how many samples that came could not be used."""
    unlocked: Flags | None = None
    break_s: float | None = None
    """The time without data before it, if it does not follow on the last run. Zero for a new clock."""

    @property
    def skipped(self) -> int:
        """How many snapshots the break before it took."""
        return max(round((self.break_s or 0) * self.rate_hz) - 1, 0)


class Intake:
    """Screens stamps and values, and puts the snapshots on an even grid of times."""

    def __init__(self) -> None:
        self.channels: tuple[str, ...] = ()
        """All that the zone has had of late."""
        self.absent: dict[str, float] = {}
        """Since when a channel has not been in the blocks."""
        self.rate_hz = 0.0
        self.cleaner = Cleaner()
        self.named: tuple[str, ...] = ()
        self.held: Block | None = None  # waits for more stamps
        self.dropped = {"repeated": 0, "wild_stamp": 0}
        self.last_time, self.last_values = np.nan, np.zeros(0)
        self.origin, self.slot = 0.0, 0  # the next snapshot is at origin + slot / rate

    @property
    def counts(self) -> dict[str, int]:
        return dict(zip(CAUSES, self.cleaner.counts.tolist(), strict=True)) | self.dropped

    def push(self, block: Block) -> Iterable[UniformBlock]:
        if not len(block.times):
            return ()
        block = self._widened(_checked(block))
        is_alone = len(block.times) == 1 and block.rate_hz in (None, self.rate_hz)
        if not (is_alone and self.is_next(block.times.item())):
            return self._screened(block)
        values, blanked = self.cleaner.clean(block, self.rate_hz)
        times = np.array([self.advance(block.times.item(), values[0])])
        unlocked = None if block.unlocked is None else block.unlocked.copy()
        return [UniformBlock(self.channels, self.rate_hz, times, values, blanked, unlocked)]

    def is_next(self, time: float) -> bool:
        """As nearly every live frame is: on time, and straight after the last."""
        follows = 0 < (time - self.last_time) * self.rate_hz < 2 and self.slot >= 0 and self.held is None
        return follows and abs((time - self.origin) * self.rate_hz - self.slot) < ON_TIME

    def advance(self, time: float, cleaned: Floats) -> float:
        """Past the snapshot that `is_next`. Gives its time on the even grid."""
        self.last_time, self.last_values, self.slot = time, cleaned, self.slot + 1
        return self.origin + (self.slot - 1) / self.rate_hz

    def _screened(self, block: Block) -> Iterator[UniformBlock]:
        stated = block.rate_hz
        if self.held is not None:
            block, self.held = join([self.held, block]), None
        if stated is None and not self.rate_hz and len(block) < stamps.RATE_STAMPS:
            self.held = block.copy()
            return
        rate_hz = stated or self.rate_hz or stamps.rate_from(block.times[: stamps.RATE_STAMPS])
        if not abs(rate_hz - self.rate_hz) <= 1e-3 * rate_hz:
            stamps.check_rate(rate_hz)
            self.rate_hz, self.slot = float(rate_hz), -1
        fates, plain = stamps.screen(block.times, self.last_time, self.rate_hz)
        if plain:
            yield from self._evened(block, stamps.KEEP)
            return
        if len(fates) < len(block):
            self.held = block.rows(np.arange(len(fates), len(block)))
        self.dropped["repeated"] += int(np.sum(fates == stamps.REPEATED))
        self.dropped["wild_stamp"] += int(np.sum(fates == stamps.WILD))
        kept = np.flatnonzero(fates <= stamps.NEW_CLOCK)
        for rows in np.split(kept, np.flatnonzero(fates[kept] != stamps.KEEP)):
            if len(rows):
                yield from self._evened(block.rows(rows), fates[rows[0]])

    def finish(self) -> None:
        """Refuses a recording that was too slow to reach the number of stamps that tell the rate."""
        if self.held is not None and not self.rate_hz and len(self.held) > 1:
            stamps.check_rate(stamps.rate_from(self.held.times))

    def _widened(self, block: Block) -> Block:
        # By identity first: comparing a thousand names takes as long as cleaning their samples.
        if self.absent or (block.channels is not self.named and block.channels != self.named):
            self._arrange(block)
        self.named = block.channels
        if block.channels is self.channels or block.channels == self.channels:
            self.channels = block.channels
            return block
        return _carried(block, self.channels)

    def _arrange(self, block: Block) -> None:
        named, now = set(block.channels), self.last_time
        if len(named) < len(block.channels):
            twice = next(name for name in block.channels if block.channels.count(name) > 1)
            raise InputError(f"two channels are named {twice!r}; give each its own name")
        absent = {name: self.absent.get(name, now) for name in self.channels if name not in named}
        absent = {name: now if np.isnan(since) else since for name, since in absent.items()}
        absent = {name: since for name, since in absent.items() if not abs(now - since) > FORGET_S}
        kept = [name for name in self.channels if name in named or name in absent]
        channels = tuple(dict.fromkeys([*kept, *block.channels]))
        if len(channels) > MAX_CHANNELS:
            raise InputError(f"{len(channels)} channels in one zone are over {MAX_CHANNELS}; split the zone")
        if channels != self.channels:
            self.last_values = carry(self.last_values, self.channels, channels)
            self.held = None if self.held is None else _carried(self.held, channels)
            self.channels = channels
        self.named, self.absent = block.channels, absent

    def _evened(self, block: Block, fate: int) -> Iterator[UniformBlock]:
        (values, blanked), first = self.cleaner.clean(block, self.rate_hz), float(block.times[0])
        break_s = None
        if fate == stamps.NEW_CLOCK or first - self.last_time > FILL_S or self.slot < 0:
            break_s = 0.0 if fate == stamps.NEW_CLOCK else first - self.last_time
            # PMUs sample on fractions of the second, which a rounded stamp only hints at.
            second = np.floor(first)
            slot = round((first - second) * self.rate_hz)
            on_time = abs((first - second) * self.rate_hz - slot) <= ON_TIME
            self.origin, self.slot = (float(second), slot) if on_time else (first, 0)
        before = (self.last_time - self.origin) * self.rate_hz
        times, even, rows = _resample(
            block.times, values, before, self.last_values, self.origin, self.slot, self.rate_hz
        )
        self.last_time, self.last_values = float(block.times[-1]), values[-1].copy()
        self.slot += len(times)
        if len(times):
            unlocked = None if block.unlocked is None else block.unlocked[rows]
            # An empty snapshot shares its row with the one that ends the gap, and must not count it again.
            blanked = blanked[rows] * np.append(rows[:-1] != rows[1:], True)[:, None]
            yield UniformBlock(self.channels, self.rate_hz, times, even, blanked, unlocked, break_s)


def _checked(block: Block) -> Block:
    times, values = np.ascontiguousarray(block.times, float), np.ascontiguousarray(block.values, float)
    if times.ndim != 1 or values.shape != (len(times), len(block.channels)):
        raise InputError(
            f"a block with times of shape {times.shape} and {len(block.channels)} channels has values of "
            f"shape {values.shape}; give snapshots × channels"
        )
    if not (times.flags.writeable and values.flags.writeable):  # or the kernels are compiled a second time
        times, values = times.copy(), values.copy()
    if times is block.times and values is block.values and isinstance(block.channels, tuple):
        return block
    return replace(block, channels=tuple(block.channels), times=times, values=values)


def _carried(block: Block, channels: tuple[str, ...]) -> Block:
    unlocked = None if block.unlocked is None else carry(block.unlocked, block.channels, channels, False)
    return Block(
        channels, block.times, carry(block.values, block.channels, channels), block.rate_hz, unlocked
    )


@kernel("f8[::1], f8[:, ::1], f8, f8[::1], f8, i8, f8", brief=True)
def _resample(
    times: Floats, values: Floats, before: float, previous: Floats, origin: float, first: int, rate_hz: float
) -> tuple[Floats, Floats, Ints]:
    """The snapshots from slot `first` on, and the row that completed each. `before` is the last position."""
    count = max(int(np.floor((times[-1] - origin) * rate_hz + ON_TIME)) + 1 - first, 0)
    stamped, even, rows = np.empty(count), np.empty((count, values.shape[1])), np.empty(count, np.int64)
    slot = first
    for k in range(len(times)):
        position = (times[k] - origin) * rate_hz
        uneven = abs(position - np.rint(position)) > ON_TIME or abs(before - np.rint(before)) > ON_TIME
        between = uneven and position - before <= stamps.JUMP_S * rate_hz
        while slot <= position + ON_TIME and slot - first < count:
            share = (slot - before) / (position - before) if between else np.nan
            for c in range(values.shape[1]):
                if slot >= position - ON_TIME:
                    even[slot - first, c] = values[k, c]
                else:
                    last = values[k - 1, c] if k else previous[c]
                    even[slot - first, c] = last + share * (values[k, c] - last)
            stamped[slot - first], rows[slot - first] = origin + slot / rate_hz, k
            slot += 1
        before = position
    return stamped, even, rows
