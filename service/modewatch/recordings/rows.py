"""Arithmetic on stamps and rows that every format needs."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from modewatch.model.block import Block, Floats


class Piece(NamedTuple):
    block: Block
    done: float
    """The share of the input that has been read, from 0 to 1."""


def rate_of(times: Floats) -> float | None:
    """Snapshots a second, from stamps that may be rounded, doubled or have gaps."""
    steps = np.diff(times)
    steps = steps[steps > 0]
    if not len(steps):
        return None
    usual = np.quantile(steps, 0.5, method="lower")
    rate_hz = float(1 / steps[np.abs(steps - usual) < 0.55 * usual].mean())
    return float(round(rate_hz)) if abs(rate_hz - round(rate_hz)) < 5e-4 * rate_hz else rate_hz


def widen(block: Block, channels: tuple[str, ...]) -> Block:
    """The block with exactly these channels, missing where it has none."""
    if block.channels == channels:
        return block
    place = {name: index for index, name in enumerate(block.channels)}
    wanted = [index for index, name in enumerate(channels) if name in place]
    held = [place[channels[index]] for index in wanted]
    values = np.full((len(block), len(channels)), np.nan)
    values[:, wanted] = block.values[:, held]
    unlocked = None
    if block.unlocked is not None:
        unlocked = np.zeros(values.shape, bool)
        unlocked[:, wanted] = block.unlocked[:, held]
    return Block(channels, block.times, values, block.rate_hz, unlocked)


def in_slices(blocks: Iterable[Block], rows: int) -> Iterator[Block]:
    for block in blocks:
        for start in range(0, len(block), rows):
            yield block.rows(slice(start, start + rows))
