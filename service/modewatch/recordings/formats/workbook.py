"""Excel and OpenDocument workbooks. A sheet is held in memory, as it has at most a million rows."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path

import polars as pl
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from modewatch.model.errors import InputError
from modewatch.recordings.options import ReadOptions
from modewatch.recordings.reader import RecordingReader
from modewatch.recordings.tables.header import SAMPLE_ROWS, split_header
from modewatch.recordings.tables.table import PIECE_CELLS, Cells, SourceTable
from modewatch.recordings.tables.to_reader import to_reader

_DATA_SHEET_ROWS = 20  # a sheet with fewer is a cover or a legend


def open_file(path: Path, options: ReadOptions) -> RecordingReader:
    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as workbook:
            sheet = _sheet(workbook, options.sheet)
    except CalamineError as error:
        raise InputError(
            f"not a readable workbook ({error}). Unpack it if it is a zip archive, or save it as CSV"
        ) from None
    header, sample, start = split_header(list(islice(_rows(sheet), SAMPLE_ROWS)))
    schema = dict.fromkeys(map(str, range(sheet.width)), pl.String)

    def cells() -> Iterator[Cells]:
        rows, line = islice(_rows(sheet), start, None), start + 1
        while piece := list(islice(rows, PIECE_CELLS // sheet.width + 1)):
            done = min(1, (line + len(piece)) / sheet.height)
            yield Cells(pl.DataFrame(piece, schema, orient="row"), line, done)
            line += len(piece)

    return to_reader(SourceTable(path, header, sample, cells), options)


def _sheet(workbook: CalamineWorkbook, name: str | None) -> CalamineSheet:
    if name is not None:
        if name not in workbook.sheet_names:
            raise InputError(f"it has no sheet {name!r}. Give --sheet one of {workbook.sheet_names}")
        return workbook.get_sheet_by_name(name)
    sheets = [workbook.get_sheet_by_name(sheet) for sheet in workbook.sheet_names]
    filled = [sheet for sheet in sheets if _has_data(sheet)]
    large = [sheet for sheet in filled if sheet.height >= _DATA_SHEET_ROWS] or filled
    if not large:
        raise InputError("no sheet has rows of numbers. Export it again")
    if len(large) > 1:
        raise InputError(f"several sheets have data. Give --sheet one of {[sheet.name for sheet in large]}")
    return large[0]


def _has_data(sheet: CalamineSheet) -> bool:
    try:
        return bool(sheet.height and split_header(list(islice(_rows(sheet), SAMPLE_ROWS))))
    except InputError:
        return False


def _rows(sheet: CalamineSheet) -> Iterator[list[str]]:
    return ([_text(cell) for cell in row] for row in sheet.iter_rows())


def _text(cell: object) -> str:
    """A cell as a CSV file would have it."""
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, timedelta):
        return repr(cell.total_seconds())
    if isinstance(cell, datetime):
        return cell.isoformat(" ")
    return str(cell).strip()
