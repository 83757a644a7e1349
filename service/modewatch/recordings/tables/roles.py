"""Decides what each column of a table is for."""

import re
from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np
import polars as pl

from modewatch.model.errors import InputError
from modewatch.naming.guesses import column_flag
from modewatch.naming.headers import is_time_word, label_of, tidy, unit_of, words_of
from modewatch.naming.marks import Mark, as_used, mark_in
from modewatch.naming.point_tags import read_point_tag, without_point_number
from modewatch.naming.traits import FLAG_LEVELS
from modewatch.recordings.channel_map import override_for
from modewatch.recordings.options import ROW_MARKS, ReadOptions
from modewatch.recordings.plain import from_text
from modewatch.recordings.tables.clock import Clock, find_clock
from modewatch.recordings.tables.header import Kind, column_kinds
from modewatch.recordings.tables.numbers import (
    BAD_WORDS,
    GOOD_WORDS,
    Spelling,
    spelling_of,
    to_codes,
    to_numbers,
)
from modewatch.recordings.tables.table import SourceTable

_KEY = re.compile(
    r"(?:(?:tag|point|signal|channel|measurement|station|substation|pmu|device|site|bus|terminal|term|line|"
    r"historian|quantity|variable|metric|field|location) ?)(?:id|name|code|no|number|tag|key|type)?"
    r"|(?:unit )?id ?(?:code)?|name|key|type"
)
_BOOKKEEPING = re.compile(
    r"|(?:.* )?(?:digitals?(?: \d+)?|time ?code|time quality)|index(?: level \d+)?|unnamed \d+|row|table|"
    r"n|no|nr|sample(?: no| number)?|count(?:er)?|seq(?:uence)?|frac ?sec"
)
_VALUE = re.compile("|val(?:ue)?s?|wert|reading|data")


@dataclass
class Roles:
    """The columns of a table, by what they are for."""

    headers: list[list[str]]
    """Each column's cells in the header."""
    spelling: Spelling
    clock: Clock
    values: list[int] = field(default_factory=list)
    keys: list[int] = field(default_factory=list)
    """In a long table, the columns that say whose a row is and in what unit."""
    marks: dict[int, Mark] = field(default_factory=dict)
    """Columns that may mark rows as bad. A flag whose name is not understood is also among the values."""
    others: dict[int, str] = field(default_factory=dict)
    """What became of every column that holds no values."""

    def name(self, column: int) -> str:
        return " ".join(self.headers[column][:2]) or f"column {column + 1}"

    def value_cells(self, column: int) -> list[str]:
        """What a value column's header says of its channel. In a long table "value" says nothing."""
        cells = self.headers[column]
        if self.keys and cells and _VALUE.fullmatch(words_of(cells[0])):
            return [*re.findall(r"[(\[](.*)[)\]]", cells[0]), *cells[1:]]
        return cells if cells or (self.keys and len(self.values) == 1) else [self.name(column)]


def find_roles(table: SourceTable, first: pl.DataFrame, options: ReadOptions) -> Roles:
    columns = zip_longest(*table.header, [""] * first.width, fillvalue="")
    headers = [[tidy(from_text(cell)) for cell in cells if cell] for cells in columns]
    kinds = (column_kinds(table.sample[:60]) + ["empty"] * first.width)[: first.width]
    cells = (cell for row in table.sample[: 20_000 // first.width + 2] for cell in row)
    spelling = spelling_of(cells, options.decimal, table.likely_decimal)
    clock = find_clock(headers, kinds, first, spelling, options, table.notes)
    if clock.columns:  # blank lines and remarks say nothing of the columns
        stamps = first.to_series(clock.columns[-1]).cast(pl.String)
        first = first.filter(stamps.str.contains(r"^[^#]*\d").fill_null(False))
    roles = Roles(headers, spelling, clock, others=dict.fromkeys(clock.columns, clock.how))
    if clock.fraction:
        roles.others[clock.fraction[0]] = "time, the part of a second"
    for column, kind in enumerate(kinds):
        if column not in roles.others:
            _assign(roles, column, kind, first, options, table.notes)
    if options.layout == "long" and not roles.keys:
        raise InputError("found no column that says whose each row is. Call it 'tag' or 'station'")
    if not roles.values:
        raise InputError("found no column of values beside the time. Check the export, or give --separator")
    return roles


def _assign(
    roles: Roles, column: int, kind: Kind, first: pl.DataFrame, options: ReadOptions, notes: dict[str, str]
) -> None:
    cells = roles.headers[column]
    name = cells[0] if cells else ""
    pattern = override_for([roles.name(column), name], options)
    said, mark = options.columns.get(pattern or ""), _mark(cells, first.to_series(column))
    if said in ROW_MARKS:
        roles.marks[column] = Mark(said, mark.owner if mark else "")
        roles.others[column] = f"marks {said} rows"
    elif (said or (label_of(cells).quantity and not mark)) and kind != "stamp":
        roles.values.append(column)
    elif mark:
        roles.marks[column] = as_used(mark, to_codes(first.to_series(column)))
        roles.others[column] = "quality flags"
        if roles.marks[column].sense != mark.sense:
            notes[f"mark {mark.sense}"] = (
                f"{roles.name(column)!r} is mostly 0, so 0 was taken to mean that all is well. "
                f"If it means the opposite, give {column_flag(roles.name(column), 'good')}"
            )
    elif (tag := read_point_tag(name)) and tag.quantity == "digital":
        roles.others[column] = "left out: no measurement"
    elif kind == "stamp" or is_time_word(name):
        roles.others[column] = "left out: another time"
    elif options.layout != "wide" and _is_key(roles, column, kind, first, options):
        roles.keys.append(column)
        roles.others[column] = "says whose each row is"
    elif kind == "word" and _is_good_or_bad(first.to_series(column)):
        roles.marks[column] = Mark("status", "")
        roles.others[column] = "quality flags"
    elif kind == "word":
        roles.others[column] = "left out: text"
    elif _is_bookkeeping(roles, column, kind, first):
        roles.others[column] = "left out: no measurement"
    else:
        roles.values.append(column)
        if not roles.keys and first.to_series(column).n_unique() <= FLAG_LEVELS:
            roles.marks[column] = as_used(Mark("", ""), to_codes(first.to_series(column)))


def _mark(header: list[str], cells: pl.Series) -> Mark | None:
    """Under a name that may be a mark's, numbers with fractions are measured all the same."""
    named = [*header[-1:], *filter(read_point_tag, header[:1])]
    mark = next(filter(None, (mark_in(without_point_number(cell)) for cell in named)), None)
    if mark is None or cells.head(1000).cast(pl.String).str.contains(r"^\W*\d+[.,]\d*[1-9]").any():
        return None
    return mark._replace(owner=mark.owner or (header[0] if len(header) > 1 else ""))


def _is_key(roles: Roles, column: int, kind: Kind, first: pl.DataFrame, options: ReadOptions) -> bool:
    cells = first.to_series(column).drop_nulls().cast(pl.String)
    words = words_of(roles.headers[column][0]) if roles.headers[column] else ""
    if kind == "empty" or not roles.clock.columns or cells.n_unique() > max(len(cells) / 2, 1):
        return False
    if _KEY.fullmatch(words) or (words in ("", "unit", "units") and unit_of(cells[0].strip())):
        return True
    if kind == "word":
        repeats = first.to_series(roles.clock.columns[-1]).n_unique() < 0.7 * len(first)
        leads = not roles.values and (not words or options.layout == "long")
        is_a_flag = _is_good_or_bad(cells) or cells.str.contains("(?i)^(true|false)$").all()
        return not is_a_flag and (leads or (repeats and cells.n_unique() > 1))
    # A historian's point number: whole, ahead of the values, in a table without a header.
    later = len(roles.headers) - column - 1 - sum(at > column for at in roles.clock.columns)
    unnamed = not any(roles.headers) or options.layout == "long"
    return (
        unnamed and not roles.values and later > 0 and bool(cells.str.contains(r"^\s*\d+([.,]0)?\s*$").all())
    )


def _is_good_or_bad(cells: pl.Series) -> bool:
    return bool(cells.str.contains(f"{GOOD_WORDS}|{BAD_WORDS}").sum() > len(cells) / 2)


def _is_bookkeeping(roles: Roles, column: int, kind: Kind, first: pl.DataFrame) -> bool:
    cells = roles.headers[column]
    if cells and not cells[0].isdecimal():
        words = words_of(cells[0])
        return bool(_BOOKKEEPING.fullmatch(words) or _KEY.fullmatch(words))
    values = to_numbers(first.to_series(column), roles.spelling)[0]
    values = values[np.isfinite(values)]
    counts = len(values) > 2 and bool(np.all(np.diff(values) == 1))
    # After a historian's value come its flags.
    flags = bool(roles.keys and roles.values) and not np.any(values % 1)
    return not cells and (kind == "empty" or counts or flags)
