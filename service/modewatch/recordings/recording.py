"""A recording in memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from modewatch.alignment.rate import rate_of
from modewatch.model.block import Block, Floats
from modewatch.model.channels import ANGLES, Channel, matching
from modewatch.model.errors import InputError
from modewatch.naming.table import ChannelTable
from modewatch.recordings.historians import joined_up
from modewatch.recordings.reader import Column, Piece
from modewatch.recordings.rows import in_slices, resample

CALENDAR_S = (1e8, 1e11)  # a clock outside this range counts a file's own seconds
_SHOWN_COLUMNS = 24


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
        self, start_s: float | None = None, end_s: float | None = None, channels: str | Sequence[str] = "*"
    ) -> "Recording":
        """A stretch on the data's clock, both ends included, of the channels that match names or globs."""
        patterns = [channels] if isinstance(channels, str) else list(channels or ["*"])
        kept = matching(self.channels, patterns)
        if not kept:
            raise InputError(
                f"no channel of {self.name} matches {', '.join(patterns)}. {self._channels_text()}"
            )
        first = 0 if start_s is None else np.searchsorted(self.times, start_s)
        end = len(self) if end_s is None else np.searchsorted(self.times, end_s, side="right")
        if first >= end:
            raise InputError(f"{self.name} has no samples in that stretch. Choose one {self._span_text()}")
        names = tuple(self.channels[at] for at in kept)
        columns = tuple(
            column for column in self.columns if column.channel is None or column.channel in names
        )
        times, values = self.times[first:end], self.values[first:end, kept]
        return replace(self, channels=names, times=times, values=values, columns=columns)

    def even(self) -> "Recording":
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
        return replace(self, times=times, values=values, rate_hz=rate_hz)

    def blocks(self, seconds: float = 60) -> Iterator[Block]:
        """The samples as `Monitor.feed` takes them, with each current beside its own voltage."""
        table = ChannelTable(self.channels, for_monitor=True, is_judged=True)
        joined = joined_up([Piece(self._block(), 1.0)], {})
        paired = (block for piece in joined for block in table.follow(piece.block))
        return in_slices(paired, max(1, round(seconds * self.rate_hz)))

    def _block(self) -> Block:
        return Block(self.channels, self.times, self.values)

    def _span_text(self) -> str:
        return f"from {time_text(self.times[0])} to {time_text(self.times[-1])}"

    def _channels_text(self) -> str:
        return f"It has {', '.join(self.channels[:8])}{', …' if len(self.channels) > 8 else ''}"
