"""A preallocated buffer of the latest rows."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Singles = NDArray[np.float32]


class Ring:
    """Rows that were never written are NaN, or true in a ring of flags.

    >>> ring = Ring(rows=3, columns=1)
    >>> ring.extend(np.array([[1], [2], [3], [4]]))
    >>> ring.last(2).ravel()
    array([3., 4.], dtype=float32)
    """

    def __init__(self, rows: int, columns: int, kind: DTypeLike = np.float32) -> None:
        self.rows = self.end = rows
        # The spare quarter lets the latest rows always be one slice, at the cost of a rare move.
        self.buffer = np.full((rows + rows // 4 + 1, columns), np.nan, kind)

    @classmethod
    def holding(cls, values: NDArray[Any]) -> "Ring":
        ring = cls(len(values), values.shape[1], values.dtype)
        ring.buffer[: len(values)] = values
        return ring

    @property
    def values(self) -> NDArray[Any]:
        return self.last()

    def extend(self, values: NDArray[Any]) -> None:
        values = values[-self.rows :]
        self._room(len(values))[:] = values

    def skip(self, rows: int) -> None:
        self._room(min(rows, self.rows))[:] = np.nan

    def last(self, rows: int | None = None) -> NDArray[Any]:
        """A view, oldest first."""
        return self.buffer[self.end - (self.rows if rows is None else min(rows, self.rows)) : self.end]

    def _room(self, rows: int) -> NDArray[Any]:
        if self.end + rows > len(self.buffer):
            kept = self.rows - rows
            # In one dimension NumPy moves them in place, and in two by way of a copy.
            self.buffer[:kept].ravel()[:] = self.buffer[self.end - kept : self.end].ravel()
            self.end = kept
        self.end += rows
        return self.buffer[self.end - rows : self.end]
