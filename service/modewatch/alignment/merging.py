"""Streams side by side, on the stamps of the fastest."""

import math
from collections.abc import Hashable, Iterable, Iterator

import numpy as np

from modewatch.alignment.input_stream import SAME_S, InputStream
from modewatch.model.block import Block, Floats

MAX_ROWS = 256  # of one block


class Merger:
    """A channel that several streams have is taken from the first that has a value."""

    def __init__(self, streams: Iterable[InputStream]) -> None:
        self.doubled: dict[Hashable, str] = {}
        """By source, one of its channels that another has too."""
        self._places: list[tuple[InputStream, slice | list[int]]] = []
        column: dict[str, int] = {}
        # By name, so that the columns do not depend on who connected first.
        for stream in sorted(streams, key=lambda stream: stream.channels):
            start = len(column)
            place = [column.setdefault(name, len(column)) for name in stream.channels]
            is_own = len(column) - start == len(place)
            self._places.append((stream, slice(start, len(column)) if is_own else place))
            if not is_own:
                self.doubled[stream.source] = stream.channels[place.index(min(place))]
        self._channels = tuple(column)

    def merge(self, after: float, until: float, rate_hz: float) -> Iterator[Block]:
        """The snapshots at multiples of the interval, but for those that no stream covers."""
        last = math.floor((until + SAME_S) * rate_hz)
        while True:
            slot = math.floor((after + SAME_S) * rate_hz) + 1 if after > -math.inf else None
            if slot is None or last - slot >= MAX_ROWS:  # there may be a long gap to skip
                start = min(stream.first_after(after) for stream, _ in self._places)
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
        values = np.full((len(times), len(self._channels)), np.nan)
        unlocked, covered = None, np.zeros(len(times), bool)
        for stream, place in self._places:
            if not stream.held:
                continue
            own, own_unlocked, own_covered = stream.take(times)
            covered |= own_covered
            is_free = True if isinstance(place, slice) else np.isnan(values[:, place])
            values[:, place] = own if is_free is True else np.where(is_free, own, values[:, place])
            if own_unlocked is not None:
                unlocked = np.zeros(values.shape, bool) if unlocked is None else unlocked
                unlocked[:, place] |= own_unlocked & is_free
        block = Block(self._channels, times, values, rate_hz, unlocked)
        return block if covered.all() else block.rows(covered)
