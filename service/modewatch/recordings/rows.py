"""Arithmetic on stamps and rows that every format needs."""

from collections.abc import Iterable, Iterator

import numpy as np

from modewatch.model.block import Block, Floats, Ints
from modewatch.model.channels import ANGLES, Channel

Rows = tuple[Floats, Floats]  # stamps, and stamps × columns

_ROUNDING_S = 1.1e-3  # stamps are often cut to milliseconds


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


def merge_rows(times: Floats, values: Floats, first_columns: Ints, width: int, apart_s: float) -> Rows:
    """Puts records into rows `width` wide, each record's values from its own first column on.

    Stamps closer than `apart_s` are one instant, rounded differently. Of doubled records the last counts.
    """
    order = np.argsort(times, kind="stable")
    times = times[order]
    starts = np.diff(times, prepend=-np.inf) > apart_s
    rows = np.full((starts.sum(), width), np.nan)
    columns = first_columns[order, None] + np.arange(values.shape[1])
    rows[np.cumsum(starts)[:, None] - 1, columns] = values[order]
    return times[starts], rows


def resample(block: Block, times: Floats, rate_hz: float) -> Floats:
    """The values at other times, by straight lines between neighbours, and never across a gap.

    The block's stamps must rise, at about `rate_hz`. An angle takes the short way round.
    """
    if not len(block):
        return np.full((len(times), len(block.channels)), np.nan)
    after = np.searchsorted(block.times, times).clip(max=len(block) - 1)
    before = (after - 1).clip(min=0)
    since_s, until_s = times - block.times[before], block.times[after] - times
    steps = block.values[after] - block.values[before]
    angles = [at for at, name in enumerate(block.channels) if Channel.parse(name).quantity in ANGLES]
    steps[:, angles] = (steps[:, angles] + 180) % 360 - 180
    values = block.values[before] + steps * (since_s / np.maximum(since_s + until_s, 1e-9))[:, None]
    values[(since_s < 0) | (until_s < 0) | (since_s + until_s > 1.6 / rate_hz)] = np.nan
    for nearest, distance_s in ((before, since_s), (after, until_s)):
        same = np.abs(distance_s) <= _ROUNDING_S
        values[same] = block.values[nearest[same]]
    return values
