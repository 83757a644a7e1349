"""What a user may say about a file, where it cannot be told from the file."""

import codecs
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from modewatch.model.errors import InputError

if TYPE_CHECKING:
    from modewatch.model.settings.source import ChannelSettings

ROW_MARKS = ("good", "bad")  # what `--column` calls a column whose nonzero cells mark such rows
_CHOICES = {
    "angles": ("deg", "rad"),
    "date_order": ("dmy", "mdy"),
    "decimal": (".", ","),
    "layout": ("wide", "long"),
}


@dataclass(frozen=True)
class ReadOptions:
    """Each field with a help is a keyword of `modewatch.read`, and a flag of the commands that read files."""

    columns: Mapping[str, str] = field(
        default_factory=dict,
        metadata={
            "flag": "--column",
            "metavar": "NAME=AS",
            "help": "Read the columns or tags that match a name or glob as a channel (OSLO.freq), "
            "as a quantity (p), either with a unit (va:rad), as a mark on the rows (good, bad), "
            "or not at all (skip).",
        },
    )
    station: str | None = field(default=None, metadata={"help": "The station of columns that name none."})
    angles: Literal["deg", "rad"] | None = field(
        default=None, metadata={"help": "The unit of angles whose column states none."}
    )
    time_column: str | None = field(
        default=None, metadata={"help": "The time column's name, or its number from 1."}
    )
    time_format: str | None = field(
        default=None,
        metadata={
            "help": "s, ms, us, ns, ticks (.NET's), serial (a spreadsheet's days), "
            "or a pattern like %Y%j %H%M%S%.f"
        },
    )
    date_order: Literal["dmy", "mdy"] | None = field(
        default=None, metadata={"help": "Whether 01/02/2024 has the day or the month first."}
    )
    timezone: str | None = field(
        default=None, metadata={"help": "The zone of stamps that state none, like Europe/Oslo. Else UTC."}
    )
    rate_hz: float | None = field(
        default=None,
        metadata={"flag": "--rate", "help": "Rows a second, where stamps are absent or too coarse."},
    )
    layout: Literal["wide", "long"] | None = field(
        default=None, metadata={"help": "One column a channel, or a column that says whose each row is."}
    )
    sort: bool = field(default=False, metadata={"help": "Sort the rows by time first."})
    encoding: str | None = field(default=None, metadata={"help": "A text file's encoding, like cp1251."})
    separator: str | None = field(
        default=None, metadata={"help": "What parts the cells: one character, tab or space."}
    )
    decimal: Literal[".", ","] | None = field(default=None, metadata={"help": "The decimal mark."})
    sheet: str | None = field(default=None, metadata={"help": "The workbook's sheet, by name."})
    corrections: "Mapping[str, ChannelSettings] | None" = None
    """Set by `for_monitor`."""
    keeps_flags: bool = False
    """Set for a single file that is not read for the monitor: a probing signal looks like a flag."""

    def for_monitor(self, corrections: "Mapping[str, ChannelSettings]") -> Self:
        """To read as the monitor takes it: corrected, in its units, and with each current paired."""
        return replace(self, corrections=corrections)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise InputError(f"{name} is {getattr(self, name)!r}: use {choices[0]!r} or {choices[1]!r}")
        if self.rate_hz is not None and not 0 < self.rate_hz < math.inf:
            raise InputError(f"the rate is {self.rate_hz}: give the rows a second, above zero")
        if self.separator not in (None, "tab", "space") and len(str(self.separator).encode()) != 1:
            raise InputError(f"the separator is {self.separator!r}: give one ASCII character, tab or space")
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise InputError(f"unknown encoding {self.encoding!r}: use a name like cp1252") from None
        try:
            if self.timezone:
                ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(f"unknown time zone {self.timezone!r}: use a name like Europe/Oslo") from None
