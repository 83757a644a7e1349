"""Sorts more records than fit in memory."""

import tempfile
import weakref
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from modewatch.model.block import Floats

WINDOW_CELLS = 500_000
_MARKS_A_WINDOW = 1024


class _Run(NamedTuple):
    """A sorted stretch of the temporary file."""

    first: int
    length: int
    marks: Floats
    """The time of every so many records."""


class Spill:
    """Takes records in any order, with their time in column 0, and keeps them on disk in sorted runs."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._stride = max(1, WINDOW_CELLS // width // _MARKS_A_WINDOW)
        self._runs: list[_Run] = []
        self._count = 0
        self._file = tempfile.SpooledTemporaryFile(max_size=1 << 20)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def add(self, records: Floats) -> None:
        records = records[np.argsort(records[:, 0], kind="stable")]
        self._file.write(records.tobytes())
        self._runs.append(_Run(self._count, len(records), records[:: self._stride, 0].copy()))
        self._count += len(records)

    def windows(self) -> Iterator[tuple[Floats, float]]:
        """The records in order of time, some at a time, each with the share that has been given."""
        marks = np.sort(np.concatenate([run.marks for run in self._runs]))
        step = max(1, WINDOW_CELLS // self._width // self._stride)
        given = 0
        for low, high in pairwise([-np.inf, *np.unique(marks[step::step]), np.inf]):
            records = np.concatenate([self._between(run, low, high) for run in self._runs])
            given += len(records)
            if len(records):
                yield records[np.argsort(records[:, 0], kind="stable")], given / self._count

    def _between(self, run: _Run, low: float, high: float) -> Floats:
        first_mark, end_mark = np.searchsorted(run.marks, [low, high])
        start, end = max(first_mark - 1, 0) * self._stride, min(end_mark * self._stride, run.length)
        self._file.seek((run.first + start) * self._width * 8)
        records = np.frombuffer(self._file.read((end - start) * self._width * 8)).reshape(-1, self._width)
        return records[(records[:, 0] >= low) & (records[:, 0] < high)]
