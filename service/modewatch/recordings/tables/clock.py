"""Finds a table's time, in one column or several, and turns it into seconds."""

import re
import shlex
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import polars as pl

from modewatch.model.block import Floats
from modewatch.model.errors import InputError
from modewatch.naming.headers import is_time_word, words_of
from modewatch.naming.traits import short_way
from modewatch.recordings.options import ReadOptions
from modewatch.recordings.stamps import DAY_S, Calendar
from modewatch.recordings.tables.header import Kind
from modewatch.recordings.tables.numbers import Spelling, to_numbers

# Ticks a second, and the UNIX time of tick zero.
_SCALES = {
    "s": (1, 0),
    "ms": (1e3, 0),
    "us": (1e6, 0),
    "ticks": (1e7, -62135596800),  # .NET's. As nanoseconds they would all lie in 1990
    "ns": (1e9, 0),
    "filetime": (1e7, -11644473600),  # Windows'
    "serial": (1 / DAY_S, -25569 * DAY_S),
    "MATLAB days": (1 / DAY_S, -719529 * DAY_S),
}
_UNIT_WORDS = {"ms": "ms|msec|milli ?sec(ond)?s?", "us": "[uµμ]s|usec|micro ?sec(ond)?s?", "ns": "ns|nsec"}
_FRACTION = "frac ?sec|fraction( of second)?|" + "|".join(_UNIT_WORDS.values())
_PARTS = (
    "year|yyyy|yr|jahr",
    "month|mon|mm|monat",
    "day|dd|tag",
    "hours?|hh|hr|stunde",
    "minutes?|min|mm|mi",
    "seconds?|sec|ss|sekunde",
)
_PART_RANGES = ((1970, 2100), (1, 12), (1, 31), (0, 23), (0, 59), (0, 61))
_COMPARED_ROWS = 2000
_STATES_ZONE = r"(?i)(z|utc|gmt|:\S+ ?[+-]\d\d:?\d\d)$"
_ZONE_STEP_S = 900  # all time zones differ by whole quarters of an hour
_PLAUSIBLE_S = (631152000, 4102444800)  # 1990 to 2100


@dataclass(frozen=True)
class Clock:
    """How a table's time is read. With no columns, the rows are counted."""

    columns: tuple[int, ...]
    """One column, a date and a time of day, or the six from year to second."""
    form: str
    """A key of _SCALES, "text", "parts", or a pattern."""
    fraction: tuple[int, float] | None = None
    """A further column with the part of a second, and its ticks a second."""

    @property
    def how(self) -> str:
        names = {
            "text": "date and time",
            "s": "seconds",
            "serial": "spreadsheet days",
            "ticks": ".NET ticks",
            "parts": "year to second",
        }
        return f"time, as {names.get(self.form, self.form)}"

    def seconds(self, frame: pl.DataFrame, spelling: Spelling, calendar: Calendar) -> Floats:
        cells = frame.to_series(self.columns[0])
        if self.form in _SCALES:
            ticks_hz, zero_s = _SCALES[self.form]
            seconds = to_numbers(cells, spelling)[0] / ticks_hz + zero_s
            if (
                ticks_hz == 1e7
                and (ticks := cells.cast(pl.Int64, strict=False)).null_count() == cells.null_count()
            ):
                seconds = ((ticks + int(zero_s) * 10**7) / ticks_hz).to_numpy()  # a float has too few digits
            if ticks_hz < 1:  # days hold no more than milliseconds
                seconds = calendar.from_local(np.round(seconds, 3))
        elif self.form == "parts":
            parts = [to_numbers(frame.to_series(column), spelling)[0] for column in self.columns]
            seconds = calendar.from_local(_from_parts(np.array(parts)))
        else:
            for column in self.columns[1:]:
                cells = cells.str.replace(r"[ T]00:00:00\S*$", "") + " " + frame.to_series(column)
            seconds = calendar.seconds(cells if self.form == "text" else _by_pattern(cells, self.form))
        if self.fraction:
            column, ticks_hz = self.fraction
            seconds = seconds + to_numbers(frame.to_series(column), spelling)[0] / ticks_hz
        return seconds


def _from_parts(parts: Floats) -> Floats:
    lows, highs = np.array(_PART_RANGES).T[..., None]
    is_time = ((parts >= lows) & (parts <= highs)).all(axis=0)
    year, month, day, hour, minute, second = np.where(is_time, parts, lows)
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    seconds = months.astype("datetime64[s]").astype(float) + (day - 1) * DAY_S + hour * 3600 + minute * 60
    return np.where(is_time, seconds + second, np.nan)


def _by_pattern(cells: pl.Series, pattern: str) -> pl.Series:
    try:
        stamps = cells.cast(pl.String).str.to_datetime(pattern.replace(".%f", "%.f"), strict=False)
    except pl.exceptions.PolarsError:
        raise InputError(
            f"--time-format {pattern!r} is no pattern. Write it like %Y-%m-%d %H:%M:%S%.f"
        ) from None
    return stamps.cast(pl.String)


def find_clock(
    headers: list[list[str]],
    kinds: list[Kind],
    first: pl.DataFrame,
    spelling: Spelling,
    options: ReadOptions,
    notes: dict[str, str],
) -> Clock:
    """`headers` has each column's cells, and `first` is the first piece of the data."""
    if (
        options.time_format is not None
        and options.time_format not in _SCALES
        and "%" not in options.time_format
    ):
        raise InputError(
            f"unknown --time-format {options.time_format!r}. "
            "Use s, ms, us, ns, ticks, serial or a pattern with %"
        )

    def clock(columns: tuple[int, ...]) -> Clock:
        form = "parts" if len(columns) == len(_PARTS) else options.time_format or "text"
        if form == "text" and kinds[columns[0]] == "number":
            form = _scale(" ".join(headers[columns[0]]), to_numbers(first.to_series(columns[0]), spelling)[0])
        return Clock(columns, form, _fraction(headers, columns, first, spelling))

    clocks = list(map(clock, _time_columns(headers, kinds, first, spelling, options)))
    if len(clocks) > 1:
        return _in_utc(clocks, headers, first.head(_COMPARED_ROWS), spelling, options, notes)
    if not clocks and options.rate_hz is None:
        raise InputError("found no time column. Name it with --time-column, or give the --rate of the rows")
    return clocks[0] if clocks else Clock((), "s")


def _time_columns(
    headers: list[list[str]], kinds: list[Kind], first: pl.DataFrame, spelling: Spelling, options: ReadOptions
) -> list[tuple[int, ...]]:
    """The columns of each clock that tells the rows apart as well as any."""
    if options.time_column is not None:
        return [(_named_column(options.time_column, headers),)]
    named = [at for at, cells in enumerate(headers) if any(map(is_time_word, cells)) and kinds[at] != "empty"]
    stamps = [at for at, kind in enumerate(kinds) if kind == "stamp"]
    if stamps:
        dates = [at for at in stamps if _share(first, at, r"^[^:]*([ T]00:00:00\S*)?$") > 0.9]
        clocks = [at for at in stamps if _share(first, at, r"^\W*\d+:") > 0.9]
        if dates and clocks:
            return [(dates[0], clocks[0])]
        stamps = [at for at in stamps if at not in dates] or stamps
    elif parts := _parts(headers, kinds, first, spelling):
        return [parts]
    # The others are the day, or when the file was made.
    if shares := {at: round(first.to_series(at).n_unique() / len(first), 1) for at in stamps + named}:
        return [(at,) for at, share in shares.items() if share == max(shares.values())]
    if options.rate_hz is None and not any(cell for cells in headers for cell in cells):
        return [columns] if (columns := _rising_column(kinds, first, spelling)) else []
    return []


def _parts(
    headers: list[list[str]], kinds: list[Kind], first: pl.DataFrame, spelling: Spelling
) -> tuple[int, ...]:
    """Year to second: by their names in any order, or else six columns in a row that hold such numbers."""
    names = [words_of(cells[0]) if cells else "" for cells in headers]
    found: list[int] = []
    for pattern in _PARTS:
        found += [at for at, name in enumerate(names) if at not in found and re.fullmatch(pattern, name)][:1]
    starts = [at for at in range(min(len(kinds) - len(_PARTS), 4)) if kinds[at] == "number"]
    for columns in (found, *(range(at, at + len(_PARTS)) for at in starts)):
        if len(columns) == len(_PARTS):
            parts = np.array(
                [to_numbers(first.to_series(at).head(_COMPARED_ROWS), spelling)[0] for at in columns]
            )
            if np.isfinite(_from_parts(parts)).mean() > 0.9 and not np.any(parts[:-1] % 1 > 0):
                return tuple(columns)
    return ()


def _in_utc(
    clocks: list[Clock],
    headers: list[list[str]],
    first: pl.DataFrame,
    spelling: Spelling,
    options: ReadOptions,
    notes: dict[str, str],
) -> Clock:
    """Of clocks that differ by a time zone, the one that will not jump when summer time begins or ends."""
    seconds = {}
    for clock in clocks:
        with suppress(InputError):  # a date that is in doubt matters only if its column is chosen
            seconds[clock] = clock.seconds(first, spelling, Calendar(options.date_order))
    if clocks[0] not in seconds:
        return next((clock for clock in seconds if np.nanmax(seconds[clock]) > _PLAUSIBLE_S[0]), clocks[0])

    def name(clock: Clock) -> str:
        return " ".join(headers[clock.columns[0]][:1]) or str(clock.columns[0] + 1)

    def is_utc(clock: Clock) -> tuple[bool, ...]:
        stated = clock.form in ("s", "ms", "us", "ns") or _share(first, clock.columns[0], _STATES_ZONE) > 0.9
        jumps = np.any(np.abs(np.diff(seconds[clock])) > _ZONE_STEP_S)
        said = name(clock).lower()
        return not jumps, stated or "utc" in said or "gmt" in said, "local" not in said

    def is_rival(clock: Clock) -> bool:
        apart = seconds[clock] - seconds[clocks[0]]
        return bool(np.mean((np.abs(apart) < DAY_S) & (np.abs(short_way(apart, _ZONE_STEP_S)) < 2e-3)) > 0.9)

    rivals = [clock for clock in seconds if is_rival(clock)] or clocks[:1]
    chosen = rivals[0] if options.timezone else max(rivals, key=is_utc)
    if others := [clock for clock in rivals if np.any(np.abs(seconds[clock] - seconds[chosen]) > 1)]:
        notes["clocks"] = (
            f"the time was read from {name(chosen)!r}, and {name(others[0])!r} is in another zone. "
            f"To use that, give --time-column {shlex.quote(name(others[0]))} with its --timezone"
        )
    return chosen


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
