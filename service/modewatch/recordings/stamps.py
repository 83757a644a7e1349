"""Dates and times of day as people write them."""

import re
from datetime import UTC, datetime

import numpy as np
import polars as pl

from modewatch.model.block import Floats
from modewatch.model.errors import InputError

DAY_S = 86400

_CLOCK = (
    r"(?i)^(?P<before>.*?)(?P<h>\d{1,2}):(?P<m>\d\d)(?::(?P<s>\d\d?))?(?:[.,:](?P<fraction>\d+))?"
    r"(?:\s*(?P<half>[ap])\.?m\b\.?)?(?P<after>.*)$"
)
# 20101030_052553.033 and 2010-10-30 05.25.53.033 get colons first.
_NO_COLONS = r"^(\d{8}[T_ -]?|\S{8,11}[T_ ])(\d\d)[.-]?(\d\d)[.-]?(\d\d)([.,Z+ ][^:]*)?$"
_STAMP = re.compile(
    r".*\d:\d\d.*|\d{8}[T_ -]\d{6}\S*|\d{1,4}([-/.])\w{1,9}\1\d{2,4}([T_ ].*)?"
    r"|(\w+,? )?(\d\d?\.? \w{3,9}\.?|\w{3,9}\.? \d\d?,?) \d{4}"
)
_MONTHS = (
    "jan|jän|ene", "feb|fév", "mar|mär|mrz", "apr|avr|abr", "may|mai", "jun|juin",
    "jul|juil", "aug|aoû|ago", "sep", "oct|okt", "nov", "dec|dez|déc|des|dic",
)  # fmt: skip
_WEEKDAYS = r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\bat\b|(?<![a-z])t(?![a-z])"
# Only abbreviations that mean one thing.
_ZONES_H = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_ZONES_H |= {"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}


def looks_like_stamp(cell: str) -> bool:
    return len(cell) < 60 and len(re.findall(r"[^\W\d]", cell)) < 24 and bool(_STAMP.fullmatch(cell))


def parse_time(text: str) -> float:
    """Seconds on the data's clock, from a number or a date and time."""
    try:
        seconds = float(text)
    except ValueError:
        seconds = Calendar().seconds(pl.Series([text if ":" in text else f"{text} 00:00"]))[0]
    if not np.isfinite(seconds):
        raise InputError(f"{text!r} is no time. Give seconds, or a stamp like 2024-03-01T12:00:00")
    return float(seconds)


class Calendar:
    """Reads one file's stamps in order, and remembers what they have shown."""

    def __init__(self, date_order: str | None = None, timezone: str | None = None) -> None:
        self._order = date_order
        self._timezone = timezone
        self._undated_s: float | None = None

    def seconds(self, stamps: pl.Series) -> Floats:
        """UNIX time, or seconds since the first midnight where there is no date. NaN for what is no stamp."""
        texts = stamps.cast(pl.String).str.strip_chars("='\" \t")
        if not texts.str.contains(":", literal=True).all():
            texts = texts.str.replace(_NO_COLONS, "$1 $2:$3:$4$5")
            # Spreadsheets leave out a time of exactly midnight.
            texts = texts.zip_with(texts.str.contains(":", literal=True) | (texts == ""), texts + " 00:00")
        parts = texts.str.extract_groups(_CLOCK).struct.unnest()
        parts = parts.with_columns(day=pl.col("before").str.strip_chars() + "|" + pl.col("after"))
        days = parts["day"].drop_nulls().unique(maintain_order=True).to_list()
        self._order = self._order or next(filter(None, map(_evident_order, days)), None)
        starts = {day: self._midnight(day) for day in days}
        midnights = parts["day"].replace_strict(starts, default=None, return_dtype=pl.Float64)
        seconds = midnights.to_numpy() + parts.select(_time_of_day()).to_series().to_numpy()
        if "|" in days and all(day == "|" or np.isnan(starts[day]) for day in days):
            return self._past_midnight(seconds)
        return seconds if any(map(_states_zone, days)) else self.from_local(seconds)

    def from_local(self, seconds: Floats) -> Floats:
        if self._timezone is None:
            return seconds
        local = pl.Series(np.floor(seconds) * 1000, nan_to_null=True).cast(pl.Int64).cast(pl.Datetime("ms"))
        try:
            shift = local.dt.replace_time_zone(self._timezone).dt.epoch("s") - local.dt.epoch("s")
        except pl.exceptions.ComputeError:
            raise InputError(
                f"its stamps fall in an hour that {self._timezone} skips or repeats. Export them in UTC"
            ) from None
        return seconds + shift.cast(pl.Float64).to_numpy()

    def _midnight(self, day: str) -> float:
        before, _, after = day.lower().partition("|")
        offset_s, rest = _zone(after)
        date = re.sub(_WEEKDAYS, " ", f"{before} {rest}").strip()
        if not date:
            return -offset_s
        try:
            return datetime(*self._year_month_day(date), tzinfo=UTC).timestamp() - offset_s
        except InputError:
            raise
        except (ValueError, OverflowError):
            return np.nan

    def _year_month_day(self, date: str) -> tuple[int, int, int]:
        digits, words = re.findall(r"\d+", date), re.findall(r"[^\W\d_]+", date)
        if len(digits) == 1 and len(digits[0]) == 8:
            digits = [digits[0][:4], digits[0][4:6], digits[0][6:]]
        if words:
            (word,) = words
            (month,) = (at + 1 for at, names in enumerate(_MONTHS) if re.match(names, word))
            digits.insert(1, str(month))
        first, second, third = map(int, digits)
        if len(digits[0]) == 4:
            return first, second, third
        year = third if len(digits[2]) == 4 else 2000 + third - 100 * (third >= 70)
        order = "dmy" if words or first == second else self._order or ("dmy" if "." in date else None)
        if order is None:
            raise InputError(f"the date {date!r} may have the day or the month first. Give --date-order")
        return (year, second, first) if order == "dmy" else (year, first, second)

    def _past_midnight(self, seconds: Floats) -> Floats:
        known = np.isfinite(seconds)
        before = [] if self._undated_s is None else [self._undated_s]
        unwrapped = np.unwrap(np.concatenate([before, seconds[known]]), period=DAY_S)[len(before) :]
        seconds[known] += np.round((unwrapped - seconds[known]) / DAY_S) * DAY_S
        self._undated_s = float(unwrapped[-1]) if len(unwrapped) else self._undated_s
        return seconds


def _time_of_day() -> pl.Expr:
    h, m, s = (pl.col(name).cast(pl.Float64, strict=False) for name in "hms")
    fraction = ("0." + pl.col("fraction")).cast(pl.Float64, strict=False).fill_null(0)
    half = pl.col("half").str.to_lowercase()
    hours = pl.when(half.is_null()).then(h).otherwise(h % 12 + 12 * (half == "p"))
    # 25:53.033 is minutes and seconds, as a spreadsheet shows a stamp with a fraction.
    short = s.is_null() & pl.col("fraction").is_not_null()
    whole = pl.when(short).then(h * 60 + m).when((h <= 24) & (m < 60) & (s.fill_null(0) <= 60))
    return whole.then(hours * 3600 + m * 60 + s.fill_null(0)) + fraction


def _evident_order(day: str) -> str | None:
    match = re.search(r"(?<![\d/.-])(\d\d?)[-/.](\d\d?)[-/.]\d\d", day)
    first, second = map(int, match.groups()) if match else (0, 0)
    return "dmy" if first > 12 else "mdy" if second > 12 else None


def _states_zone(day: str) -> bool:
    after = day.lower().partition("|")[2]
    return _zone(after)[1] != after


def _zone(text: str) -> tuple[float, str]:
    """The offset from UTC that the text starts with, and the rest of it."""
    if match := re.match(r"\s*(?:utc|gmt)?\s*([+-])(\d\d?):?(\d\d)?\b", text):
        return int(match[1] + "1") * (int(match[2]) * 3600 + int(match[3] or 0) * 60), text[match.end() :]
    if (match := re.match(r"\s*([a-z]+)", text)) and match[1] in _ZONES_H:
        return _ZONES_H[match[1]] * 3600, text[match.end() :]
    return 0, text
