"""Reads an incident's saved samples piece by piece, and says what they lack."""

import csv
import io
import zlib
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from math import inf
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from modewatch.model.block import Block, Floats, join
from modewatch.model.incident_record import IncidentSummary
from modewatch.recordings.plain import from_text
from modewatch.recordings.rows import widen
from modewatch.web.report.wording import duration, moment

MOST_VALUES, MOST_ROWS = 50_000_000, 400_000  # held at once: 200 MB, and what a plot can take
READ_BYTES = 1 << 20
HOLE_S = 2.0  # a shorter gap is a few lost frames, which a replay bridges
SLACK_S = 15.0  # at either end: samples are written in pieces, and an onset is known only roughly
LISTED_HOLES = 3
_DAMAGE = (OSError, ValueError, StopIteration, csv.Error, zlib.error, pl.exceptions.PolarsError)
SHORTENED = "Only the stretch around the height is here, as the whole is too large. The CSV file has all."


class Waveforms(NamedTuple):
    """What a story draws, and what it must say of that."""

    samples: Block | None
    lacks: Sequence[str] = ()
    is_shortened: bool = False


class SavedSamples:
    """Read them once. A damaged file gives what it holds before the damage."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths = paths
        self._damaged: list[str] = []
        self._holes: list[tuple[float, float]] = []
        self._span: tuple[float, float] | None = None
        self.is_shortened = False
        """Whether `around` has left any out."""
        names: list[str] = []
        for path in paths:
            with suppress(*_DAMAGE):  # it is noted when its rows are read
                names += _header(next(_members(path)))[0]
        self.channels = tuple(dict.fromkeys(names))

    def blocks(self) -> Iterator[Block]:
        """With each snapshot once, though the files may overlap."""
        for path in self._paths:
            read_until = self._span[1] if self._span else -inf
            try:
                for block in _blocks(path):
                    if len(new := block.rows(block.times > read_until)):
                        self._note(new.times)
                        yield widen(new, self.channels)
            except _DAMAGE:
                self._damaged.append(path.name)

    def around(self, time: float) -> Block | None:
        """All in one block with rising stamps, or if they are too many for that, those nearest to `time`."""
        most_rows = min(MOST_ROWS, MOST_VALUES // max(1, len(self.channels)))
        kept: deque[Block] = deque()
        rows = later_rows = 0
        for block in self.blocks():
            if rows >= most_rows and later_rows >= most_rows / 2:
                self.is_shortened = True
                continue
            kept.append(block)
            rows, later_rows = rows + len(block), later_rows + int((block.times > time).sum())
            while rows - len(kept[0]) >= most_rows:
                rows, self.is_shortened = rows - len(kept.popleft()), True
        if not kept:
            return None
        whole = join(kept)
        return whole.rows(np.unique(whole.times, return_index=True)[1])

    def lacks(self, incident: IncidentSummary, newest: float, window_s: float) -> list[str]:
        """Once they are read: why a replay of them may differ. `newest` is the last time of the incident."""
        found = [f"The file {name} is damaged, and is read only up to the damage." for name in self._damaged]
        if self._span is None:
            return found
        first, last = self._span
        if first > incident.since:
            found.append(f"The samples begin at {moment(first)}, after the onset.")
        elif incident.kind != "data_loss" and first > incident.since - window_s + SLACK_S:
            found.append(
                f"The samples begin only {duration(incident.since - first)} before the onset, "
                f"and the monitor's window is {duration(window_s)}."
            )
        if self._holes:
            spans = [f"from {moment(start)} to {moment(end)}" for start, end in self._holes[:LISTED_HOLES]]
            more = len(self._holes) - LISTED_HOLES
            found.append(
                f"There are no samples {', '.join(spans)}{f' and in {more} more gaps' * (more > 0)}."
            )
        if last < newest - SLACK_S:
            found.append(f"The samples end at {moment(last)}, and the incident went on after that.")
        return found

    def _note(self, times: Floats) -> None:
        first, before = self._span or (times[0], times[0])
        edges = np.append(before, times)
        self._holes += [(edges[at], edges[at + 1]) for at in np.flatnonzero(np.diff(edges) > HOLE_S)]
        self._span = first, times[-1]


def _blocks(path: Path) -> Iterator[Block]:
    members = _members(path)
    first = next(members, None)
    if first is None:
        raise ValueError("the file ends before its first samples")
    channels, rows = _header(first)
    schema = {"time": pl.Float64} | {str(at): pl.Float32 for at in range(len(channels))}
    for text in chain([rows], members):
        table = pl.read_csv(text, has_header=False, schema=schema)
        yield Block(channels, table["time"].to_numpy(), table.drop("time").to_numpy())


def _header(member: bytes) -> tuple[tuple[str, ...], bytes]:
    """The channels, and the rows after them. A quoted name may span lines."""
    file = io.BytesIO(member)
    names = next(csv.reader(line.decode() for line in file))
    return tuple(map(from_text, names[1:])), file.read()


def _members(path: Path) -> Iterator[bytes]:
    """Each only once its checksum is right. One that is unfinished may be being written, and is no damage."""
    with path.open("rb") as file:
        unzip, parts, data = zlib.decompressobj(wbits=31), [], b""
        while data := data or file.read(READ_BYTES):
            parts.append(unzip.decompress(data))
            data = unzip.unused_data
            if unzip.eof:
                yield b"".join(parts)
                unzip, parts = zlib.decompressobj(wbits=31), []
