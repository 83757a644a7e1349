"""Several files as one recording: one after another where they share channels, else side by side."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from modewatch.alignment.rate import rate_of
from modewatch.model.block import Block, Floats, join
from modewatch.model.errors import InputError
from modewatch.recordings.reader import Column, Piece, RecordingReader
from modewatch.recordings.rows import resample, widen


class Opening(NamedTuple):
    """A file, and what its first piece shows."""

    reader: RecordingReader
    start_s: float
    known_to_s: float
    rate_hz: float

    @classmethod
    def of(cls, reader: RecordingReader) -> "Opening":
        block = next(reader.blocks())
        start_s, known_to_s = np.median(block.times[:5]), np.median(block.times[-5:])
        return cls(reader, float(start_s), float(known_to_s), block.rate_hz or rate_of(block.times) or 1)


def rivals(files: Sequence[Opening]) -> tuple[Opening, Opening] | None:
    """Two files that give the same channel from the same time on, and so cannot follow each other."""
    for lane in _lanes(files):
        for earlier, other in pairwise(lane):
            shared = set(earlier.reader.channels) & set(other.reader.channels)
            if shared and other.start_s <= earlier.start_s + min(
                5, (earlier.known_to_s - earlier.start_s) / 10
            ):
                return earlier, other
    return None


def combine(files: Sequence[Opening]) -> RecordingReader:
    if pair := rivals(files):
        raise InputError(
            f"{pair[0].reader.name} and {pair[1].reader.name} have the same channels from the same time on. "
            "Read them one at a time"
        )
    lanes, notes = _lanes(files), dict[str, str]()
    readers = [file.reader for lane in lanes for file in lane]
    columns: list[Column] = list(dict.fromkeys(column for reader in readers for column in reader.columns))

    def pieces() -> Iterator[Piece]:
        streams = [_one_after_another(lane, notes) for lane in lanes]
        return streams[0] if len(lanes) == 1 else _side_by_side(lanes, streams)

    name = f"{readers[0].name} and {len(readers) - 1} more"
    channels = _channels([file for lane in lanes for file in lane])
    return RecordingReader(
        name, channels, columns, pieces, notes, all(reader.is_judged for reader in readers)
    )


def _channels(files: Sequence[Opening]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(channel for file in files for channel in file.reader.channels))


def _lanes(files: Sequence[Opening]) -> list[list[Opening]]:
    """Groups the files that share channels, each group in order of time."""
    lanes: list[tuple[set[str], list[Opening]]] = []
    for file in files:
        channels, members = set(file.reader.channels), [file]
        for lane in [lane for lane in lanes if lane[0] & channels]:
            lanes.remove(lane)
            channels, members = channels | lane[0], lane[1] + members
        lanes.append((channels, members))
    return [sorted(members, key=lambda file: file.start_s) for _, members in lanes]


def _one_after_another(lane: Sequence[Opening], notes: dict[str, str]) -> Iterator[Piece]:
    end_s = -np.inf
    for number, file in enumerate(lane):
        taken_to_s = end_s
        for block, done in file.reader.pieces():
            if not (new := block.times > taken_to_s).all():
                notes.setdefault(
                    "overlap", f"where files overlap the earlier counts, first in {file.reader.name}"
                )
                block = block.rows(new)
            if len(block):
                end_s = float(block.times[-1])
                yield Piece(block, (number + done) / len(lane))
        for subject, note in file.reader.notes.items():
            notes.setdefault(subject, f"{file.reader.name}: {note}")


class _FileSeries:
    """One stream of blocks, with the rows that have been read and not yet passed."""

    def __init__(self, channels: tuple[str, ...], rate_hz: float, pieces: Iterator[Piece]) -> None:
        self.rate_hz, self.done, self.ended = rate_hz, 0.0, False
        self.held = Block(channels, np.empty(0), np.empty((0, len(channels))))
        self._pieces = pieces

    @property
    def known_to_s(self) -> float:
        return np.inf if self.ended else self.held.times[-1] if len(self.held) else -np.inf

    def read_on(self) -> None:
        piece = next(self._pieces, None)
        self.ended = piece is None
        if piece is not None:
            both = join([self.held, widen(piece.block, self.held.channels)])
            self.held, self.done = both.rows(np.unique(both.times, return_index=True)[1]), piece.done

    def at(self, times: Floats) -> Floats:
        return resample(self.held, times, self.rate_hz)


def _side_by_side(lanes: Sequence[Sequence[Opening]], streams: Sequence[Iterator[Piece]]) -> Iterator[Piece]:
    """Rows fall on the stamps of the fastest file that has data at the time."""
    open_lanes = [
        _FileSeries(_channels(lane), lane[0].rate_hz, stream)
        for lane, stream in zip(lanes, streams, strict=True)
    ]
    by_rate = sorted(open_lanes, key=lambda lane: -round(lane.rate_hz, 1))
    channels = tuple(channel for lane in open_lanes for channel in lane.held.channels)
    margin_s, given_to_s = 2 / by_rate[-1].rate_hz, -np.inf
    while given_to_s < np.inf:
        min(open_lanes, key=lambda lane: lane.known_to_s).read_on()
        until_s = min(lane.known_to_s for lane in open_lanes) - 2 * margin_s
        if until_s <= given_to_s:
            continue
        times = _stamps(by_rate)
        times = times[(times > given_to_s) & (times <= until_s)]
        if len(times):
            values = np.hstack([lane.at(times) for lane in open_lanes])
            yield Piece(Block(channels, times, values), min(lane.done for lane in open_lanes))
        given_to_s = until_s
        for lane in open_lanes:
            lane.held = lane.held.rows(lane.held.times >= min(until_s - 2 * margin_s, lane.known_to_s))


def _stamps(by_rate: Sequence[_FileSeries]) -> Floats:
    times = by_rate[0].held.times
    for lane in by_rate[1:]:
        padded = np.concatenate([[-np.inf], times, [np.inf]])
        after = np.searchsorted(padded, lane.held.times)
        distance_s = np.minimum(padded[after] - lane.held.times, lane.held.times - padded[after - 1])
        times = np.union1d(times, lane.held.times[distance_s > 0.75 / by_rate[0].rate_hz])
    return times
