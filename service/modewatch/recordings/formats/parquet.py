"""Parquet, wide or long."""

import re
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path

import polars as pl
import polars.selectors as cs

from modewatch.model.errors import InputError
from modewatch.recordings.options import ReadOptions
from modewatch.recordings.reader import RecordingReader
from modewatch.recordings.tables.header import SAMPLE_ROWS
from modewatch.recordings.tables.table import PIECE_CELLS, Cells, SourceTable
from modewatch.recordings.tables.to_reader import to_reader


def open_file(path: Path, options: ReadOptions) -> RecordingReader:
    return open_table(pl.scan_parquet(path.resolve(), glob=False), path, options)


def open_table(whole: pl.LazyFrame, path: Path, options: ReadOptions) -> RecordingReader:
    table = whole.select(~(cs.nested() | cs.binary())).with_columns(
        cs.duration().dt.total_nanoseconds() / 1e9,
        cs.time().dt.to_string("%H:%M:%S%.f"),
        (cs.date() | cs.datetime() | cs.categorical() | cs.enum() | cs.boolean()).cast(pl.String),
    )
    first = _collect(table.head(SAMPLE_ROWS).cast(pl.String).fill_null(""))
    if first.is_empty():
        raise InputError("the file has no rows. Export it again")
    height, step = _collect(table.select(pl.len())).item(), PIECE_CELLS // first.width + 1

    def cells() -> Iterator[Cells]:
        for start in range(0, height, step):
            yield Cells(_collect(table.slice(start, step)), start + 1, min(1, (start + step) / height))

    header = [list(row) for row in zip_longest(*map(_levels, first.columns), fillvalue="")]
    return to_reader(SourceTable(path, header, [list(row) for row in first.rows()], cells), options)


def _levels(name: str) -> list[str]:
    """pandas names a column of several levels as Python prints them: ('G1', 'freq')."""
    return re.findall("'([^']*)'", name) if re.fullmatch(r"\('[^']*'(, '[^']*')+\)", name) else [name]


def _collect(query: pl.LazyFrame) -> pl.DataFrame:
    try:
        return query.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"the Parquet file is damaged or cut short ({cause}). Copy it again") from None
