"""Writes plain CSV: `time`, then one column a channel."""

import csv
import gzip
import io
import os
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path

import polars as pl

from modewatch.model.block import Block
from modewatch.model.errors import InputError
from modewatch.recordings.rows import widen

# A spreadsheet runs a cell that starts with one of these as a formula. The quote itself is in the
# list so that the escape can be undone.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def as_text(cell: str) -> str:
    """The cell, escaped so that a spreadsheet shows it and does not run it."""
    return f"'{cell}" if cell.startswith(_FORMULA_STARTS) else cell


def from_text(cell: str) -> str:
    """Undoes `as_text`."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def write_csv(path: Path, blocks: Iterable[Block], channels: Sequence[str] | None = None) -> int:
    """Writes the blocks, gzipped if the name ends in `.gz`, and returns the number of rows.

    The columns are `channels`, or else the first block's. The file appears whole or not at all.
    """
    blocks = iter(blocks)
    if channels is None:
        first = next(blocks, None)
        channels = first.channels if first is not None else ()
        blocks = chain([first] if first is not None else [], blocks)
    # A device or a pipe is written to, never replaced.
    direct = path.exists() and not path.is_file()
    final = path if direct else path.resolve()
    draft = path if direct else final.with_name(f".{final.name}.{os.getpid()}.part")
    try:
        with gzip.open(draft, "wb", compresslevel=3) if path.suffix == ".gz" else draft.open("wb") as file:
            file.write(csv_header(channels))
            rows = 0
            for block in blocks:
                file.write(csv_lines(widen(block, tuple(channels))))
                rows += len(block)
        if not direct:
            draft.replace(final)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another place") from None
    finally:
        if not direct and draft.exists():
            draft.unlink()
    return rows


def csv_header(channels: Sequence[str]) -> bytes:
    line = io.StringIO()
    # Some spreadsheets part cells at a semicolon, and would find a formula after it.
    dialect = "unix" if any(";" in name or "\t" in name for name in channels) else "excel"  # unix quotes all
    csv.writer(line, dialect, lineterminator="\n").writerow(["time", *map(as_text, channels)])
    return line.getvalue().encode()


def csv_lines(block: Block) -> bytes:
    """Numbers get the shortest digits that read back exactly."""
    series = [block.times, *block.values.T]
    frame = pl.DataFrame([pl.Series(str(i), cells, nan_to_null=True) for i, cells in enumerate(series)])
    return frame.write_csv(include_header=False).encode()
