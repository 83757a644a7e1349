"""A recording in memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from numbers import Real
from typing import Self

import numpy as np

from modewatch.alignment.rate import rate_of
from modewatch.model.block import Block, Flags, Floats
from modewatch.model.channels import ANGLES, Channel, matching
from modewatch.model.errors import InputError
from modewatch.naming.corrections import CorrectionList
from modewatch.naming.table import NO_CORRECTIONS, ChannelTable
from modewatch.recordings.historians import joined_up
from modewatch.recordings.reader import Column, Piece
from modewatch.recordings.rows import in_slices, resample
from modewatch.recordings.stamps import parse_time

CALENDAR_S = (1e8, 1e11)  # a clock outside this range counts a file's own seconds
_SHOWN_COLUMNS = 24

When = float | str | date | timedelta | np.datetime64 | np.timedelta64


def time_text(seconds: float) -> str:
    if CALENDAR_S[0] < seconds < CALENDAR_S[1]:
        return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S}"
    return f"{round(seconds, 1) + 0:.10g} s"


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """What `modewatch.read` returns."""

    name: str
    channels: tuple[str, ...]
    times: Floats
    """The data's own clock in seconds, in order."""
    values: Floats
    """Snapshots × channels, NaN where a sample is missing."""
    rate_hz: float
    columns: tuple[Column, ...] = ()
    """How each column of the file was read."""
    notes: tuple[str, ...] = ()
    """What was assumed or passed over."""
    unlocked: Flags | None = None
    """Like `values`: true where a PMU had lost its clock."""
    is_corrected: bool = False
    """Whether it was read as the monitor takes it, with a configuration's corrections."""

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, channel: str) -> Floats:
        if channel not in self.channels:
            raise KeyError(f"{self.name} has no channel {channel!r}. {self._channels_text()}")
        return self.values[:, self.channels.index(channel)]

    def __repr__(self) -> str:
        shown = [(column.name, column.channel or "", column.how) for column in self.columns[:_SHOWN_COLUMNS]]
        widths = [max((len(row[at]) for row in shown), default=0) for at in (0, 1)]
        lines = [
            f"{self.name}: {len(self.channels)} channels, {len(self):,} snapshots at {self.rate_hz:.4g} a "
            f"second, {self._span_text()}, {np.isnan(self.values).mean():.1%} missing",
            *(f"  {name:{widths[0]}}  {channel:{widths[1]}}  {how}" for name, channel, how in shown),
        ]
        if len(self.columns) > len(shown):
            lines.append(f"  and {len(self.columns) - len(shown)} more in .columns")
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)])

    def cut(
        self, start_s: When | None = None, end_s: When | None = None, channels: str | Sequence[str] = "*"
    ) -> Self:
        """A stretch, both ends included, of the channels that match names or globs.

        An end is seconds on the data's clock, a date and time, or an offset from the first sample: "+30", a
        timedelta, or in a recording with dates any number that is too small to be a UNIX time.
        """
        patterns = self._patterns(channels)
        kept = matching(self.channels, patterns)
        if not kept:
            raise InputError(
                f"no channel of {self.name} matches {', '.join(patterns)}. {self._channels_text()}"
            )
        first = 0 if start_s is None else np.searchsorted(self.times, self._on_clock(start_s))
        end = len(self) if end_s is None else np.searchsorted(self.times, self._on_clock(end_s), side="right")
        if first >= end:
            raise InputError(f"{self.name} has no samples in that stretch. Choose one {self._span_text()}")
        names = tuple(self.channels[at] for at in kept)
        columns = tuple(
            column for column in self.columns if column.channel is None or column.channel in names
        )
        block = self._block().rows(slice(first, end)).columns(kept)
        return replace(
            self,
            channels=names,
            times=block.times,
            values=block.values,
            unlocked=block.unlocked,
            columns=columns,
        )

    @staticmethod
    def _patterns(channels: str | Sequence[str]) -> list[str]:
        patterns = list(channels) if np.iterable(channels) and not isinstance(channels, str) else [channels]
        if channels is not None and not all(isinstance(pattern, str) for pattern in patterns):
            raise InputError(f"channels cannot be {channels!r}: give names or globs, such as '*.freq'")
        return [str(pattern) for pattern in patterns if pattern is not None] or ["*"]

    def _on_clock(self, when: When) -> float:
        has_dates = CALENDAR_S[0] < self.times[0] < CALENDAR_S[1]
        if isinstance(when, timedelta | np.timedelta64):
            return float(self.times[0] + np.timedelta64(when) / np.timedelta64(1, "s"))
        if isinstance(when, date | np.datetime64):
            when = str(when)
        if isinstance(when, str):
            is_offset, seconds = when.strip().startswith("+"), parse_time(when)
            if has_dates and ":" in when and seconds < CALENDAR_S[0]:
                raise InputError(f"{when!r} has no date. Give one, as in {time_text(self.times[0])!r}")
        elif isinstance(when, Real) and not np.isnan(float(when)):
            is_offset, seconds = False, float(when)
        else:
            raise InputError(
                f"a stretch cannot start or end at {when!r}: give seconds, an offset like '+30', "
                "or a date and time like '2024-03-01 12:00:00'"
            )
        return seconds + self.times[0] * (is_offset or (has_dates and seconds < CALENDAR_S[0]))

    def even(self) -> Self:
        """Evenly spaced, with angles unwrapped and gaps left NaN: `values` and `rate_hz` suit `estimate`."""
        span_s = self.times[-1] - self.times[0]
        rate_hz = rate_of(self.times) or self.rate_hz
        if span_s * rate_hz > 20 * len(self) + 1000:
            gap_s = self.times[np.diff(self.times).argmax()]
            raise InputError(
                f"{self.name} is mostly a gap, from {time_text(gap_s)} on. Choose one side of it"
            )
        times = self.times[0] + np.arange(int(span_s * rate_hz + 0.1) + 1) / rate_hz
        distinct = self._block().rows(np.unique(self.times, return_index=True)[1])
        values = resample(distinct, times, rate_hz)
        for name, column in zip(self.channels, values.T, strict=True):
            if Channel.parse(name).quantity in ANGLES:
                known = np.isfinite(column)
                column[known] = np.unwrap(column[known], period=360)
        return replace(self, times=times, values=values, rate_hz=rate_hz, unlocked=None)

    def blocks(self, seconds: float = 60, corrections: CorrectionList = NO_CORRECTIONS) -> Iterator[Block]:
        """The samples as `Monitor.feed` takes them, with each current beside its own voltage."""
        rows = max(1, round(seconds * self.rate_hz))
        if self.is_corrected:
            return in_slices([self._block()], rows)
        table = ChannelTable(self.channels, corrections, for_monitor=True, is_judged=True)
        table.look(self.values)
        joined = joined_up([Piece(self._block(), 1.0)], {})
        return in_slices((block for piece in joined for block in table.follow(piece.block)), rows)

    def _block(self) -> Block:
        return Block(self.channels, self.times, self.values, unlocked=self.unlocked)

    def _span_text(self) -> str:
        return f"from {time_text(self.times[0])} to {time_text(self.times[-1])}"

    def _channels_text(self) -> str:
        return f"It has {', '.join(self.channels[:8])}{', …' if len(self.channels) > 8 else ''}"
