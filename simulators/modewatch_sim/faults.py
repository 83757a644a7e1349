"""What goes wrong with the measurements. Times are seconds from the first sample."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from modewatch.model.block import Block, Flags
from modewatch.model.channels import ANGLES, matching
from modewatch.model.errors import InputError
from modewatch_sim.pmu import NOISE, quantities_of, wrap_deg

Blocks = Iterator[Block]


class Fault(Protocol):
    def spoil(self, blocks: Blocks, rng: np.random.Generator) -> Blocks:
        """May change the blocks in place."""


@dataclass(frozen=True, kw_only=True)
class _Spell:
    start_s: float = 0.0
    stop_s: float = math.inf

    def during(self, block: Block) -> Flags:
        return (block.times >= self.start_s) & (block.times < self.stop_s)

    def cells(self, block: Block, pattern: str) -> Flags:
        columns = np.zeros(len(block.channels), bool)
        columns[matching(block.channels, [pattern])] = True
        if not columns.any():
            raise InputError(f"no channel matches {pattern!r}: they are named like {block.channels[0]}")
        return self.during(block)[:, None] & columns


@dataclass(frozen=True)
class LostFrames:
    """Whole snapshots never arrive."""

    share: float = 0.05

    def spoil(self, blocks: Blocks, rng: np.random.Generator) -> Blocks:
        for block in blocks:
            yield block.rows(rng.random(len(block)) >= self.share)


@dataclass(frozen=True)
class Gap(_Spell):
    """Nothing arrives for a time."""

    def spoil(self, blocks: Blocks, rng: np.random.Generator) -> Blocks:
        for block in blocks:
            yield block.rows(~self.during(block))


@dataclass(frozen=True)
class Spikes:
    """Single samples are far off: by default 50 mHz in a frequency."""

    share: float = 1e-4
    size: float = 250.0
    """In standard deviations of the measurement noise."""

    def spoil(self, blocks: Blocks, rng: np.random.Generator) -> Blocks:
        for block in blocks:
            draw = rng.uniform(-1, 1, block.values.shape)
            sizes = self.size * np.array([NOISE[quantity] for quantity in quantities_of(block.channels)])
            block.values[:] += np.sign(draw) * (np.abs(draw) < self.share) * sizes
            yield block


@dataclass(frozen=True)
class DeadPmu(_Spell):
    """All of a station's channels are missing, or zero as some exports write it."""

    station: str
    value: float = math.nan

    def spoil(self, blocks: Blocks, rng: np.random.Generator) -> Blocks:
        for block in blocks:
            block.values[self.cells(block, f"{self.station}.*")] = self.value
            yield block


@dataclass(frozen=True)
class StuckChannel(_Spell):
    """A channel repeats one value."""

    channel: str

    def spoil(self, blocks: Blocks, rng: np.random.Generator) -> Blocks:
        held = None
        for block in blocks:
            cells = self.cells(block, self.channel)
            if cells.any():
                held = block.values[cells.any(axis=1)][0] if held is None else held
                np.copyto(block.values, held, where=cells)
            yield block


@dataclass(frozen=True)
class CoarseFrequency:
    """Frequency comes in steps, as in a C37.118 frame of integers."""

    step_hz: float = 0.001

    def spoil(self, blocks: Blocks, rng: np.random.Generator) -> Blocks:
        for block in blocks:
            columns = matching(block.channels, ["*.freq"])
            block.values[:, columns] = np.round(block.values[:, columns] / self.step_hz) * self.step_hz
            yield block


@dataclass(frozen=True)
class LostLock(_Spell):
    """A station's clock runs free: it says so, and its angles drift."""

    station: str
    drift_deg_per_s: float = 0.2

    def spoil(self, blocks: Blocks, rng: np.random.Generator) -> Blocks:
        for block in blocks:
            unlocked = self.cells(block, f"{self.station}.*")
            angles = unlocked & np.isin(quantities_of(block.channels), ANGLES)
            drift = self.drift_deg_per_s * (block.times[:, None] - self.start_s)
            block.values[angles] = wrap_deg(block.values + drift)[angles]
            yield replace(block, unlocked=unlocked if block.unlocked is None else unlocked | block.unlocked)


@dataclass(frozen=True)
class WildStamps:
    """Single stamps are decades early or years late."""

    share: float = 1e-3

    def spoil(self, blocks: Blocks, rng: np.random.Generator) -> Blocks:
        for block in blocks:
            draw = rng.uniform(-1, 1, len(block))
            jump_s = np.where(draw < 0, -1.7e9, 3e8) * (np.abs(draw) < self.share)
            yield replace(block, times=block.times + jump_s)
