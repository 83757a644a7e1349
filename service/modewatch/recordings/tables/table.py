"""What text files, workbooks and Parquet have in common."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import polars as pl

PIECE_CELLS = 250_000


class Cells(NamedTuple):
    """Some rows of data, as text or as numbers."""

    frame: pl.DataFrame
    line: int
    """Where its first row stands in the file, from 1."""
    done: float


@dataclass(frozen=True)
class SourceTable:
    """An opened table, whatever its file's format."""

    path: Path
    header: list[list[str]]
    """The rows that describe the columns. There may be none."""
    sample: list[list[str]]
    """The first rows of data."""
    cells: Callable[[], Iterator[Cells]]
    notes: dict[str, str] = field(default_factory=dict)
    likely_decimal: str | None = None
    """The decimal mark to assume where the numbers fit either."""
