"""Finds where a table's data begins, and which rows above it describe the columns."""

from collections import Counter
from collections.abc import Iterable
from itertools import zip_longest
from typing import Literal

from modewatch.model.errors import InputError
from modewatch.naming.headers import is_quantity, is_time_word, is_unit
from modewatch.recordings.stamps import looks_like_stamp
from modewatch.recordings.tables.numbers import is_missing, is_number

SAMPLE_ROWS = 300

Kind = Literal["number", "stamp", "word", "empty"]
Row = list[str]


def kind_of(cell: str) -> Kind:
    if is_number(cell):
        return "number"
    if is_missing(cell):
        return "empty"
    return "stamp" if looks_like_stamp(cell) else "word"


def column_kinds(rows: Iterable[Row]) -> list[Kind]:
    """What most filled cells of each column are."""
    counts = [Counter(map(kind_of, column)) for column in zip_longest(*rows, fillvalue="")]
    return [max(count, key=lambda kind: 0 if kind == "empty" else count[kind]) for count in counts]


def split_header(rows: list[Row]) -> tuple[list[Row], list[Row], int]:
    """The header's rows, the rows of data, and the position of the first of those."""
    numeric = [row for row in rows if any(map(is_number, row))]
    kinds = column_kinds(numeric[len(numeric) // 2 :][:20])
    if "number" not in kinds:
        raise InputError(
            f"no rows of numbers in its first {SAMPLE_ROWS} lines. Check the export, or give --separator"
        )
    lead = kinds.index("stamp" if "stamp" in kinds else "number")
    start = next((at for at, row in enumerate(rows) if _is_data(row, kinds, lead)), rows.index(numeric[-1]))
    while start and (_is_bare_stamp(rows[start - 1], kinds, lead) or _is_spoilt(rows[start - 1], kinds)):
        start -= 1
    data = [row for row in rows[start:] if len(row) > lead and kind_of(row[lead]) == kinds[lead]]
    above = [_uncommented(row) for row in rows[:start] if any(cell.strip("-=_") for cell in row)]
    return _header(_with_index_name(above, kinds), kinds), data or rows[start:], start


def _is_data(row: Row, kinds: list[Kind], lead: int) -> bool:
    found = [kind_of(cell) for cell, kind in zip(row, kinds, strict=False) if kind in ("number", "stamp")]
    expected = sum(kind in ("number", "stamp") for kind in kinds)
    filled = len(found) - found.count("word") - found.count("empty")
    leads = len(row) > lead and kind_of(row[lead]) == kinds[lead]
    return leads and "number" in found and filled >= min(2, expected) and filled > found.count("word")


def _is_bare_stamp(row: Row, kinds: list[Kind], lead: int) -> bool:
    """A row of data whose values are all missing."""
    found = [kind_of(cell) for cell in row]
    fits = all(own in (kind, "empty") for own, kind in zip(found, kinds, strict=False))
    return fits and len(row) > max(lead, 1) and found[lead] == kinds[lead]


def _is_spoilt(row: Row, kinds: list[Kind]) -> bool:
    """A row of data with one bad cell, which must not pass for a header. Those have no decimals."""
    pairs = list(zip(row, kinds, strict=False))
    fitting = [cell for cell, kind in pairs if kind_of(cell) == kind and kind in ("number", "stamp")]
    wrong = sum(kind_of(cell) != kind for cell, kind in pairs)
    measured = not all(map(str.isdecimal, fitting))
    return measured and wrong == 1 and len(pairs) == len(kinds) > 2 and not any(map(is_time_word, row))


def _uncommented(row: Row) -> Row:
    """NumPy and MATLAB write a header as a comment. Parted by spaces, the mark is a cell of its own."""
    first = row[0].lstrip("#% ")
    return row[1:] if row[0] in ("#", "%") and row[1:] and is_time_word(row[1]) else [first, *row[1:]]


def _with_index_name(above: list[Row], kinds: list[Kind]) -> list[Row]:
    """Under several rows of header, pandas gives the time's name a row of its own. It goes to the top."""
    last = above[-1] if above else []
    named = [at for at, (cell, kind) in enumerate(zip(last, kinds, strict=False)) if cell and kind != "word"]
    if len(named) != 1 or not is_time_word(last[at := named[0]]):
        return above
    levels = [row for row in above[:-1] if len(row) == len(last) and any(row[:at] + row[at + 1 :])]
    raised = [[*row[:at], last[at] if row is levels[0] else "", *row[at + 1 :]] for row in levels]
    return raised if len(levels) > 1 else above


def _header(above: list[Row], kinds: list[Kind]) -> list[Row]:
    """Upward from the data, until a row says whose the columns are. What stands higher is a title."""
    numbers = [at for at, kind in enumerate(kinds) if kind == "number"]
    measured = numbers[1:] if "stamp" not in kinds and len(numbers) > 1 else numbers
    header: list[Row] = []
    for row in reversed(above):
        cells = [row[at] for at in measured if at < len(row) and row[at]]
        timed = any(map(is_time_word, row))
        full = len(cells) > len(measured) / 2 and not any(map(looks_like_stamp, cells))
        units = bool(cells) and all(map(is_unit, cells))
        if any(is_time_word(cell) for below in header for cell in below):
            owners = len(cells) == len(measured) > 1 and full and not units
            belongs = bool(cells) and (not row[0] or (timed and full) or owners)
        else:
            belongs = full or units or (bool(cells) and (timed or not row[0]))
        if not belongs and header:
            break
        if belongs:
            header.insert(0, row)
            if timed and not (units or any(map(is_quantity, cells))):
                break
    for at in reversed(range(len(header))):
        header[at] = _spread(header[at], header[at + 1 :])
    return header


def _spread(row: Row, below: list[Row]) -> Row:
    """A station's name over a group of columns stands only in the first, as merged cells are saved."""
    if not any(is_quantity(cell) for lower in below for cell in lower):
        return row
    spread: Row = []
    for cell, under in zip_longest(row, below[0], fillvalue=""):
        spread.append(cell or (spread[-1] if spread and under and not is_time_word(spread[-1]) else ""))
    return spread
