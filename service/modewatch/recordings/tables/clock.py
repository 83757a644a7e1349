"""Finds a table's time, in one column or several, and turns it into seconds."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from modewatch.model.block import Floats
from modewatch.model.errors import InputError
from modewatch.naming.headers import is_time_word, words_of
from modewatch.recordings.options import ReadOptions
from modewatch.recordings.stamps import DAY_S, Calendar
from modewatch.recordings.tables.header import Kind
from modewatch.recordings.tables.numbers import Spelling, to_numbers

# Ticks a second, and the UNIX time of tick zero. The first four are also found in headers.
_SCALES = {
    "s": (1, 0),
    "ms": (1e3, 0),
    "us": (1e6, 0),
    "ns": (1e9, 0),
    ".NET ticks": (1e7, -62135596800),
    "serial": (1 / DAY_S, -25569 * DAY_S),
    "MATLAB days": (1 / DAY_S, -719529 * DAY_S),
}
_UNIT_WORDS = {"ms": "ms|msec|milli ?sec(ond)?s?", "us": "[uµμ]s|usec|micro ?sec(ond)?s?", "ns": "ns|nsec"}
_FRACTION = "frac ?sec|fraction( of second)?|" + "|".join(_UNIT_WORDS.values())
_PLAUSIBLE_S = (631152000, 4102444800)  # 1990 to 2100


@dataclass(frozen=True)
class Clock:
    """How a table's time is read. With no columns, the rows are counted."""

    columns: tuple[int, ...]
    """One column, or a date and a time of day."""
    form: str
    """A key of _SCALES, "text", or a pattern."""
    fraction: tuple[int, float] | None = None
    """A further column with the part of a second, and its ticks a second."""

    @property
    def how(self) -> str:
        names = {"text": "date and time", "s": "seconds", "serial": "spreadsheet days"}
        return f"time, as {names.get(self.form, self.form)}"

    def seconds(self, frame: pl.DataFrame, spelling: Spelling, calendar: Calendar) -> Floats:
        cells = frame.to_series(self.columns[0])
        if self.form in _SCALES:
            ticks_hz, zero_s = _SCALES[self.form]
            seconds = to_numbers(cells, spelling)[0] / ticks_hz + zero_s
            if ticks_hz < 1:  # days hold no more than milliseconds
                seconds = calendar.from_local(np.round(seconds, 3))
        else:
            for column in self.columns[1:]:
                cells = cells.str.replace(r"[ T]00:00:00\S*$", "") + " " + frame.to_series(column)
            seconds = calendar.seconds(cells if self.form == "text" else _by_pattern(cells, self.form))
        if self.fraction:
            column, ticks_hz = self.fraction
            seconds = seconds + to_numbers(frame.to_series(column), spelling)[0] / ticks_hz
        return seconds


def _by_pattern(cells: pl.Series, pattern: str) -> pl.Series:
    try:
        stamps = cells.cast(pl.String).str.to_datetime(pattern.replace(".%f", "%.f"), strict=False)
    except pl.exceptions.PolarsError:
        raise InputError(
            f"--time-format {pattern!r} is no pattern. Write it like %Y-%m-%d %H:%M:%S%.f"
        ) from None
    return stamps.cast(pl.String)


def find_clock(
    headers: list[list[str]], kinds: list[Kind], first: pl.DataFrame, spelling: Spelling, options: ReadOptions
) -> Clock:
    """`headers` has each column's cells, and `first` is the first piece of the data."""
    columns = _time_columns(headers, kinds, first, spelling, options)
    if not columns:
        if options.rate_hz is None:
            raise InputError(
                "found no time column. Name it with --time-column, or give the --rate of the rows"
            )
        return Clock((), "s")
    form = options.time_format or "text"
    if options.time_format is None and kinds[columns[0]] == "number":
        form = _scale(" ".join(headers[columns[0]]), to_numbers(first.to_series(columns[0]), spelling)[0])
    elif options.time_format is not None and form not in _SCALES and "%" not in form:
        raise InputError(f"unknown --time-format {form!r}. Use s, ms, us, ns, serial or a pattern with %")
    return Clock(columns, form, _fraction(headers, columns, first, spelling))


def _time_columns(
    headers: list[list[str]], kinds: list[Kind], first: pl.DataFrame, spelling: Spelling, options: ReadOptions
) -> tuple[int, ...]:
    if options.time_column is not None:
        return (_named_column(options.time_column, headers),)
    named = [at for at, cells in enumerate(headers) if any(map(is_time_word, cells)) and kinds[at] != "empty"]
    stamps = [at for at, kind in enumerate(kinds) if kind == "stamp"]
    if stamps:
        dates = [at for at in stamps if _share(first, at, r"^[^:]*([ T]00:00:00\S*)?$") > 0.9]
        clocks = [at for at in stamps if _share(first, at, r"^\W*\d+:") > 0.9]
        if dates and clocks:
            return dates[0], clocks[0]
        stamps = [at for at in stamps if at not in dates] or stamps
    # Of several, the one that tells most rows apart: the others are the day, or when the file was made.
    if candidates := stamps + named:
        return (max(candidates, key=lambda at: round(first.to_series(at).n_unique() / len(first), 1)),)
    if options.rate_hz is None and not any(cell for cells in headers for cell in cells):
        return _rising_column(kinds, first, spelling)
    return ()


def _share(frame: pl.DataFrame, column: int, pattern: str) -> float:
    cells = frame.to_series(column).drop_nulls().head(1000)
    return float(cells.str.contains(pattern).sum()) / max(len(cells), 1)


def _named_column(name: str, headers: list[list[str]]) -> int:
    for at, cells in enumerate(headers):
        if name.lower() in map(str.lower, cells):
            return at
    if name.isdecimal() and 1 <= int(name) <= len(headers):
        return int(name) - 1
    known = ", ".join(cells[0] for cells in headers[:12] if cells)
    raise InputError(f"it has no column {name!r}. Give --time-column a number from 1, or one of: {known}")


def _rising_column(kinds: list[Kind], first: pl.DataFrame, spelling: Spelling) -> tuple[int, ...]:
    """Without a header: the first column of UNIX times, or else a leading one that only rises."""
    for at in [at for at, kind in enumerate(kinds) if kind == "number"][:3]:
        values = to_numbers(first.to_series(at), spelling)[0]
        values = values[np.isfinite(values)]
        if len(values) > 1 and np.ptp(values) > 0:
            rises = np.all(np.diff(values) >= 0) and np.any(values % 1) and kinds.count("number") > 1
            if rises or np.median(values) > _PLAUSIBLE_S[0]:
                return (at,)
    return ()


def _scale(header: str, values: Floats) -> str:
    for scale, words in _UNIT_WORDS.items():
        if re.search(rf"(?i)(?<![a-z])({words})(?![a-z])", header):
            return scale
    values = np.unique(values[np.isfinite(values)])
    if len(values) < 2:
        return "s"
    middle, step = np.median(values), np.median(np.diff(values))
    for scale, (ticks_hz, zero_s) in _SCALES.items():
        # A count of days moves on by far less than any count of seconds.
        if _PLAUSIBLE_S[0] < middle / ticks_hz + zero_s < _PLAUSIBLE_S[1] and (ticks_hz >= 1 or step < 1e-3):
            return scale
    return "s"


def _fraction(
    headers: list[list[str]], columns: tuple[int, ...], first: pl.DataFrame, spelling: Spelling
) -> tuple[int, float] | None:
    for at, cells in enumerate(headers):
        words = words_of(cells[0]) if cells else ""
        if at not in columns and re.fullmatch(_FRACTION, words):
            for scale, pattern in _UNIT_WORDS.items():
                if re.fullmatch(pattern, words):
                    return at, _SCALES[scale][0]
            largest = np.nan_to_num(to_numbers(first.to_series(at), spelling)[0]).max()
            return at, next((base for base in (1, 1e3, 1e6, 2**24) if largest < base), 1e9)
    return None
