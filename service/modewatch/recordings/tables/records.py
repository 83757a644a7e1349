"""Turns a table's cells into numbers, and says where that fails."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from modewatch.model.block import Flags, Floats
from modewatch.model.channels import ANGLES
from modewatch.model.errors import InputError
from modewatch.naming.corrections import CorrectionList
from modewatch.naming.guesses import UNNAMED_STATION, column_flag
from modewatch.naming.headers import label_of
from modewatch.naming.marks import Mark, are_spoilt, is_about, marked_rows
from modewatch.naming.point_tags import without_point_number
from modewatch.recordings.options import ReadOptions
from modewatch.recordings.reader import FAULT
from modewatch.recordings.stamps import Calendar
from modewatch.recordings.tables.numbers import BAD_WORDS, is_missing, to_codes, to_numbers
from modewatch.recordings.tables.roles import Roles
from modewatch.recordings.tables.table import Cells, SourceTable

_COARSEST_STAMP_S = 1.5


class Records(NamedTuple):
    """Some rows of a table, as numbers."""

    times: Floats
    values: Floats
    keys: pl.DataFrame
    done: float


def records(table: SourceTable, roles: Roles, options: ReadOptions) -> Iterator[Records]:
    """The rows that have a time, in the file's order."""
    calendar = Calendar(options.date_order, options.timezone)
    count, start_s, flagged = 0, None, 0
    corrections = CorrectionList(options.corrections or {})
    for cells in table.cells():
        if roles.clock.columns:
            times = roles.clock.seconds(cells.frame, roles.spelling, calendar)
            kept = np.isfinite(times)
            _check_untimed(cells, ~kept, roles, table.notes)
        else:
            times = np.zeros(len(cells.frame))
            kept = cells.frame.select(pl.any_horizontal(pl.all().is_not_null())).to_series().to_numpy()
        if not kept.any():
            continue
        lines, frame, times = cells.line + np.flatnonzero(kept), cells.frame.filter(kept), times[kept]
        if options.rate_hz is not None and not roles.keys:
            start_s = times[0] if start_s is None else start_s
            counted = start_s + (count + np.arange(len(times))) / options.rate_hz
            if roles.clock.columns and (apart := np.abs(counted - times) > _COARSEST_STAMP_S).any():
                note = f"rows counted at --rate part from their stamps, first at line {lines[apart][0]}"
                table.notes.setdefault("rate", note)
            times = counted
            count += len(times)
        values = _values(frame, lines, roles, table.notes)
        if flagged := flagged + _blank_flagged(values, frame, roles, corrections, table.notes):
            table.notes[FAULT + "flagged"] = f"{flagged:,} samples are flagged as invalid by a status column"
        yield Records(times, values, frame[:, roles.keys], cells.done)


def _check_untimed(cells: Cells, untimed: Flags, roles: Roles, notes: dict[str, str]) -> None:
    """Empty rows, remarks, totals and repeated headers are passed over. A misspelt time is not."""
    rows = cells.frame.filter(untimed).cast(pl.String)
    stamps = rows.to_series(roles.clock.columns[-1]).fill_null("")
    has_values = np.zeros(len(rows), bool)
    for column in roles.values if len(rows) else []:
        has_values |= np.isfinite(to_numbers(rows.to_series(column), roles.spelling)[0])
    lines = cells.line + np.flatnonzero(untimed)
    misspelt = has_values & stamps.str.contains(r"^[^#]*\d").to_numpy()
    if roles.clock.form == "parts":  # a row of totals has a sum of seconds too
        misspelt &= np.isfinite(to_numbers(rows.to_series(roles.clock.columns[0]), roles.spelling)[0])
    if misspelt.any():
        at = int(misspelt.argmax())
        stamp = " ".join(str(rows[at, column]) for column in roles.clock.columns)
        raise InputError(f"line {lines[at]}: cannot read the time {stamp!r}. Mend it, or give --time-format")
    if has_values.any():
        notes.setdefault("untimed", f"rows without a time were left out, first line {lines[has_values][0]}")


def _values(frame: pl.DataFrame, lines: np.ndarray, roles: Roles, notes: dict[str, str]) -> Floats:
    columns = [frame.to_series(column) for column in roles.values]
    if len({column.dtype for column in columns}) > 1:
        columns = [column.cast(pl.String) for column in columns]
    cells = pl.concat(columns)
    values, unread = to_numbers(cells, roles.spelling)
    texts = pl.DataFrame({"at": unread, "text": cells.gather(unread).cast(pl.String).str.strip_chars()})
    for at, text in texts.unique("text", keep="first", maintain_order=True).iter_rows():
        if is_missing(text):
            continue
        column, row = divmod(at, len(frame))
        place = f"line {lines[row]}, {roles.name(roles.values[column])}"
        if any(map(str.isdigit, text)):
            raise InputError(
                f"{place}: {text[:40]!r} is no number. Mend it, or give --decimal or --separator"
            )
        notes.setdefault("words", f"words were read as missing samples, first {text[:40]!r} at {place}")
    return np.ascontiguousarray(values.reshape(len(columns), len(frame)).T)


def _blank_flagged(
    values: Floats, frame: pl.DataFrame, roles: Roles, corrections: CorrectionList, notes: dict[str, str]
) -> int:
    """What a column marks as bad is missing, and so are angles while the clock is not locked."""
    count = 0
    for column, mark in roles.marks.items():
        sense, owner, usual = mark
        bad, unlocked, unusual = marked_rows(to_codes(cells := frame.to_series(column)), mark)
        bad = bad | cells.cast(pl.String).str.contains(BAD_WORDS).fill_null(False).to_numpy()
        owned = _owned(roles, mark) if (bad | unlocked | unusual).any() else []
        if owned and unusual.any():
            if not roles.keys and are_spoilt(values[:, owned], unusual, sense):
                bad = bad | unusual
            elif sense:
                name = roles.name(column)
                notes[f"mark {sense}"] = (
                    f"{name!r} marks rows whose samples look sound, so they were kept. "
                    f"To leave them out, give {column_flag(name, 'good' if usual else 'bad')}"
                )
        for at in owned:
            label = label_of(roles.headers[roles.values[at]])
            lost = bad | (unlocked & (label.quantity in ANGLES))
            if corrections and roles.keys:
                stations = frame.to_series(roles.keys[0]).cast(pl.String).fill_null("")
                accepted = [name for name in stations.unique() if corrections.accepts_flagged(name.strip())]
                lost = lost & ~stations.is_in(accepted).to_numpy()
            elif corrections.accepts_flagged(owner or label.station or UNNAMED_STATION):
                continue
            count += int(np.isfinite(values[lost, at]).sum())
            values[lost, at] = np.nan
    return count


def _owned(roles: Roles, mark: Mark) -> list[int]:
    """The places among the values of the columns that it is about."""
    return [
        at
        for at, column in enumerate(roles.values)
        if column not in roles.marks and is_about(mark, without_point_number(roles.name(column)))
    ]
