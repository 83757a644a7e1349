"""Streams side by side, on the stamps of the fastest."""

import math
from collections.abc import Hashable, Iterable, Iterator
from itertools import zip_longest

import numpy as np

from modewatch.alignment.input_stream import SAME_S, InputStream
from modewatch.alignment.twins import Twins
from modewatch.model.block import Block, Flags, Floats, Ints

MAX_ROWS = 256  # of one block
NO_COLUMN = -1  # where channels are shared, the last column is left empty
TOLD_CHANGES = 300  # far more than a live channel misses, however coarse its format


class Merger:
    """A channel that several streams have is taken from one that gives fresh values. See `Twins`."""

    def __init__(self, streams: Iterable[InputStream]) -> None:
        self.doubled: dict[Hashable, str] = {}
        """By source, one of its channels that another has too."""
        self.places: list[tuple[InputStream, slice]] = []
        self._owners: list[tuple[Hashable, str]] = []  # of every stream's columns, side by side
        copies: dict[str, list[int]] = {}
        # By name, so that the columns do not depend on who connected first.
        for stream in sorted(streams, key=lambda stream: stream.channels):
            start = len(self._owners)
            self.places.append((stream, slice(start, start + len(stream.channels))))
            for column, name in enumerate(stream.channels, start):
                if name in copies:
                    self.doubled.setdefault(stream.source, name)
                copies.setdefault(name, []).append(column)
                self._owners.append((stream.source, name))
        self.channels = tuple(copies)
        self._first = np.array([columns[0] for columns in copies.values()], np.int64)
        self._shared = np.flatnonzero([len(columns) > 1 for columns in copies.values()])
        shared = [columns for columns in copies.values() if len(columns) > 1]
        self._copies = np.array(list(zip_longest(*shared, fillvalue=NO_COLUMN)), np.int64)
        self._twins = Twins(*self._copies.shape) if shared else None

    @property
    def frozen(self) -> dict[Hashable, str]:
        """By source, one of its channels that has long stood still while its twin has moved."""
        if self._twins is None:
            return {}
        return dict(self._owners[column] for column in self._copies[self._twins.missed >= TOLD_CHANGES])

    def merge(self, after: float, until: float, rate_hz: float) -> Iterator[Block]:
        """The snapshots at multiples of the interval, but for those that no stream covers."""
        last = math.floor((until + SAME_S) * rate_hz)
        while True:
            slot = math.floor((after + SAME_S) * rate_hz) + 1 if after > -math.inf else None
            if slot is None or last - slot >= MAX_ROWS:  # there may be a long gap to skip
                start = min(stream.first_after(after) for stream, _ in self.places)
                if start == math.inf:
                    return
                first = math.ceil((start - SAME_S) * rate_hz)
                slot = first if slot is None else max(slot, first)
            if slot > last:
                return
            times = np.arange(slot, min(slot + MAX_ROWS, last + 1)) / rate_hz
            if len(block := self._at(times, rate_hz)):
                yield block
            after = float(times[-1])

    def _at(self, times: Floats, rate_hz: float) -> Block:
        values = np.full((len(times), len(self._owners) + bool(self._twins)), np.nan)
        unlocked, covered = None, np.zeros(len(times), bool)
        places = self.places
        if len(times) == 1:
            places = self._fill_in(times.item(), values)
            covered[0] = len(places) < len(self.places)
        for stream, place in places:
            if not stream.held:
                continue
            values[:, place], own_unlocked, own_covered = stream.take(times)
            covered |= own_covered
            if own_unlocked is not None:
                unlocked = np.zeros(values.shape, bool) if unlocked is None else unlocked
                unlocked[:, place] = own_unlocked
        if self._twins:
            columns = self._columns(self._twins, values, unlocked)
            values = np.take_along_axis(values, columns, axis=1)
            unlocked = None if unlocked is None else np.take_along_axis(unlocked, columns, axis=1)
        block = Block(self.channels, times, values, rate_hz, unlocked)
        return block if covered.all() else block.rows(covered)

    def _fill_in(self, time: float, row: Floats) -> list[tuple[InputStream, slice]]:
        """From the streams that hold just this snapshot. Returns the others."""
        parts, others = [], []
        for own in self.places:
            snapshot = own[0].snapshot_at(time)
            if snapshot is None or snapshot.unlocked is not None:
                others.append(own)
                parts.append(row[:, own[1]])
            else:
                parts.append(snapshot.values)
        row[:, : len(self._owners)] = np.concatenate(parts, axis=1)
        return others

    def _columns(self, twins: Twins, values: Floats, unlocked: Flags | None) -> Ints:
        """For each snapshot and channel, the column to take."""
        copies = values[:, self._copies]
        chosen = twins.choose(
            copies, np.zeros(copies.shape, bool) if unlocked is None else unlocked[:, self._copies]
        )
        columns = np.tile(self._first, (len(values), 1))
        columns[:, self._shared] = np.where(
            chosen < 0, NO_COLUMN, np.take_along_axis(self._copies, chosen, axis=0)
        )
        return columns
