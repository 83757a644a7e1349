"""A capture's streams, kept on disk and given back side by side in order of their stamps."""

import tempfile
import weakref
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from modewatch.alignment.input_stream import NEIGHBOURS, SAME_S, InputStream
from modewatch.alignment.merging import Merger
from modewatch.alignment.rate import rate_of
from modewatch.model.block import Block, Floats
from modewatch.model.errors import InputError
from modewatch.model.limits import MAX_CHANNELS, MAX_RATE_HZ, MAX_STREAMS
from modewatch.recordings.reader import Piece
from modewatch.recordings.tables.spill import Spill

PIECE_BYTES = 2**22
RUN_RECORDS = 2**16  # of the index, sorted at once


@dataclass
class _Stream:
    """One set of channels at one rate, and the span of its stamps."""

    number: int
    channels: tuple[str, ...]
    stated_hz: float | None
    rate_hz: float | None
    first: float = np.inf
    last: float = -np.inf

    @property
    def row(self) -> np.dtype:
        return np.dtype([("values", float, (len(self.channels),)), ("unlocked", bool, (len(self.channels),))])


class Streams:
    """Unlike a live source, a late one loses nothing here."""

    def __init__(self, losses: Counter[str]) -> None:
        self._losses = losses
        self._streams: dict[tuple[tuple[str, ...], float | None], _Stream] = {}
        self._channels: dict[str, None] = {}
        self._index = Spill(3)  # of each snapshot its stamp, its stream, and where its row is in the file
        self._unindexed: list[Floats] = []
        self._unindexed_count = 0
        self._file = tempfile.SpooledTemporaryFile(PIECE_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(self._channels)

    def add(self, block: Block) -> None:
        key = block.channels, block.rate_hz
        if (stream := self._streams.get(key)) is None:
            stream = self._streams[key] = _Stream(len(self._streams), *key, block.rate_hz)
            self._channels |= dict.fromkeys(block.channels)
            if len(self._streams) > MAX_STREAMS or len(self._channels) > MAX_CHANNELS:
                raise InputError(f"it has over {MAX_STREAMS} streams or {MAX_CHANNELS} channels. Filter it")
        stream.rate_hz = stream.rate_hz or rate_of(block.times)
        stream.first, stream.last = min(stream.first, block.times.min()), max(stream.last, block.times.max())
        rows = np.empty(len(block), stream.row)
        rows["values"], rows["unlocked"] = block.values, False if block.unlocked is None else block.unlocked
        places = self._file.tell() + rows.itemsize * np.arange(len(block))
        self._file.write(rows.tobytes())
        self._unindexed.append(np.column_stack([block.times, np.full(len(block), stream.number), places]))
        self._unindexed_count += len(block)
        if self._unindexed_count >= RUN_RECORDS:
            self._write_index()

    def pieces(self) -> Iterator[Piece]:
        self._write_index()
        streams = sorted(self._streams.values(), key=lambda stream: stream.first)
        if all(stream.last < other.first for stream, other in pairwise(streams)):
            for blocks, done in self._in_order():
                yield from (Piece(block, done) for block in sorted(blocks.values(), key=lambda b: b.times[0]))
        else:
            yield from self._side_by_side()

    def _write_index(self) -> None:
        if self._unindexed:
            self._index.add(np.concatenate(self._unindexed))
        self._unindexed, self._unindexed_count = [], 0

    def _side_by_side(self) -> Iterator[Piece]:
        lanes = [InputStream(stream.number, stream.channels, 0) for stream in self._streams.values()]
        for lane, stream in zip(lanes, self._streams.values(), strict=True):
            lane.rate_hz = stream.rate_hz and min(stream.rate_hz, MAX_RATE_HZ)
        rate_hz = max(lane.rate_hz or 0 for lane in lanes) or MAX_RATE_HZ
        margin_s = NEIGHBOURS * max(lane.interval_s for lane in lanes) + 2 * SAME_S
        merger, after = Merger(lanes), -np.inf
        for blocks, done in self._in_order():
            for number, block in blocks.items():
                lanes[number].held.append(block)
            until = max(float(block.times[-1]) for block in blocks.values()) - (margin_s if done < 1 else 0)
            yield from (Piece(block, done) for block in merger.merge(after, until, rate_hz))
            after = max(after, until)

    def _in_order(self) -> Iterator[tuple[dict[int, Block], float]]:
        """Stretch after stretch: each stream's block by its number, and the share that has been given."""
        streams, done_before, doubled = list(self._streams.values()), 0.0, 0
        sizes = np.array([stream.row.itemsize for stream in streams])
        for window, done in self._index.windows():
            records = window[np.unique(window[:, :2], axis=0, return_index=True)[1]]
            doubled += len(window) - len(records)
            pieces = np.cumsum(sizes[records[:, 1].astype(int)]) // PIECE_BYTES
            parts = np.split(records, np.flatnonzero(np.diff(pieces)) + 1)
            for part, share in zip(parts, np.linspace(done_before, done, len(parts) + 1)[1:], strict=True):
                numbers = np.unique(part[:, 1]).astype(int).tolist()
                yield {n: self._read(streams[n], part[part[:, 1] == n]) for n in numbers}, float(share)
            done_before = done
        self._losses["doubled"] = doubled

    def _read(self, stream: _Stream, records: Floats) -> Block:
        size, places, chunks = stream.row.itemsize, records[:, 2].astype(np.int64), []
        for run in np.split(places, np.flatnonzero(np.diff(places) != size) + 1):
            self._file.seek(run[0])
            chunks.append(self._file.read(size * len(run)))
        rows = np.frombuffer(b"".join(chunks), stream.row)
        unlocked = rows["unlocked"].copy() if rows["unlocked"].any() else None
        return Block(stream.channels, records[:, 0].copy(), rows["values"].copy(), stream.stated_hz, unlocked)
