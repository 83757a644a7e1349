"""Samples as arrays: what every source gives and the monitor takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


@dataclass(frozen=True, slots=True)
class Block:
    """Any number of snapshots of some channels."""

    channels: tuple[str, ...]
    times: Floats
    """The data's own clock, in seconds."""
    values: Floats
    """Snapshots × channels, NaN where a sample is missing."""
    rate_hz: float | None = None
    """The rate that the source states. Without one it is read from the stamps."""
    unlocked: Flags | None = None
    """Like `values`: true where the PMU had lost its clock, so that its angles drift."""
    silent_sources: tuple[str, ...] = ()
    """The zone's configured sources that give nothing just now, by their URLs."""

    def __len__(self) -> int:
        return len(self.times)

    def copy(self) -> "Block":
        return self.rows(np.arange(len(self)))

    def rows(self, which: slice | Flags | Ints) -> "Block":
        unlocked = None if self.unlocked is None else self.unlocked[which]
        times, values = self.times[which], self.values[which]
        return Block(self.channels, times, values, self.rate_hz, unlocked, self.silent_sources)

    def columns(self, which: Sequence[int]) -> "Block":
        unlocked = None if self.unlocked is None else self.unlocked[:, which]
        channels = tuple(self.channels[index] for index in which)
        return replace(self, channels=channels, values=self.values[:, which], unlocked=unlocked)


def join(blocks: Sequence[Block]) -> Block:
    """Blocks of the same channels, end to end."""
    unlocked = None
    if any(block.unlocked is not None for block in blocks):
        flags = [np.zeros(b.values.shape, bool) if b.unlocked is None else b.unlocked for b in blocks]
        unlocked = np.concatenate(flags)
    times = np.concatenate([block.times for block in blocks])
    values = np.concatenate([block.values for block in blocks])
    return replace(blocks[0], times=times, values=values, unlocked=unlocked)
