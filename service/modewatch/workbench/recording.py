"""A recording as the engineer gets it: from files or a frame, with its settings and its powers."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from modewatch.model.block import Block, Floats, join
from modewatch.model.channels import matching, mode_channels
from modewatch.model.errors import InputError
from modewatch.model.settings import Settings
from modewatch.model.settings.loading import load_settings
from modewatch.model.settings.zone import ZoneSettings
from modewatch.naming.corrections import CorrectionList
from modewatch.recordings.frames import is_frame, open_frame
from modewatch.recordings.options import ReadOptions
from modewatch.recordings.reading import in_memory, open_recording, through_table
from modewatch.recordings.recording import Recording, When
from modewatch.recordings.rows import widen
from modewatch.workbench.showing import Columns, Shown

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

PLOTTED_CHANNELS = 6  # a recording with more shows only those that modes come from


@dataclass(frozen=True, eq=False, repr=False)
class ShownRecording(Recording, Shown):
    """`recording[name]`, `cut` and `to_frame` also have the `powers`."""

    settings: Settings = field(default_factory=Settings)
    """The configuration that it was read with."""

    @property
    def powers(self) -> tuple[str, ...]:
        """The `p` and `q` that the monitor works out from phasors: in MW and Mvar, if the unit is known."""
        return self._powers.channels

    @cached_property
    def _powers(self) -> Block:
        from modewatch.workbench.powers import powers_of  # it loads the engine

        has_currents = any(name.endswith(".ia") for name in self.channels)
        blocks = list(self.blocks()) if has_currents else []
        channels = tuple(dict.fromkeys(name for block in blocks for name in block.channels))
        if not blocks:
            return Block((), self.times, np.zeros((len(self), 0)))
        return powers_of(join([widen(block, channels) for block in blocks]), self.times, self.settings.zones)

    def __getitem__(self, channel: str) -> Floats:
        if channel not in self.channels and channel in self.powers:
            return self._powers.values[:, self.powers.index(channel)]
        return super().__getitem__(channel)

    def cut(
        self, start_s: When | None = None, end_s: When | None = None, channels: str | Sequence[str] = "*"
    ) -> Self:
        """A stretch, both ends included, of the channels and powers that match names or globs.

        An end is seconds on the data's clock, a date and time, or an offset from the first sample: "+30", a
        timedelta, or in a recording with dates any number that is too small to be a UNIX time.
        """
        patterns = self._patterns(channels)
        kept = {self.channels[at] for at in matching(self.channels, patterns)}
        # A power whose current is kept can be worked out again. Any other becomes a channel.
        wanted = [] if len(kept) == len(self.channels) else matching(self.powers, patterns)
        wanted = [at for at in wanted if f"{self.powers[at][:-2]}.ia" not in kept]
        if not wanted:
            return super().cut(start_s, end_s, patterns)
        more = self._powers.columns(wanted)
        values = np.hstack([self.values, more.values])
        whole = replace(self, channels=self.channels + more.channels, values=values, unlocked=None)
        return Recording.cut(whole, start_s, end_s, patterns)

    def for_monitor(self, settings: Settings) -> Iterator[Block]:
        """The samples with the configuration's corrections, which are never applied twice."""
        if self.is_corrected and settings.channels and settings.channels != self.settings.channels:
            raise InputError(
                f"{self.name} was read with other corrections than these. Read it again with this config="
            )
        return self.blocks(corrections=CorrectionList(settings.channels))

    def to_frame(self) -> "pd.DataFrame":
        """A column for each channel and power, with the time as the index."""
        return super().to_frame().set_index("time")

    def plot(self, channels: str | Sequence[str] | None = None) -> "Figure":
        """One row a quantity. By default the channels that modes come from, or all if there are few."""
        from modewatch.workbench import figures

        if channels is None and len(self.channels) > PLOTTED_CHANNELS:
            channels = [self.channels[at] for at in mode_channels(self.channels)]
        return figures.recording(self.cut(channels=channels or "*"))

    def _columns(self) -> Columns:
        return {"time": self.times} | {name: self[name] for name in (*self.channels, *self.powers)}

    def _brief(self) -> Columns:
        rows = [(column.name, column.channel, column.how) for column in self.columns]
        return {name: [row[at] for row in rows] for at, name in enumerate(("column", "channel", "read as"))}


def read(*paths: Any, config: Any = None, **options: Any) -> ShownRecording:
    """Reads one recording into memory: a file, several, a list of them, or a pandas, polars or xarray frame.

    CSV and its kin, Excel, Parquet, COMTRADE and captures are told apart by themselves. `config` is the path
    of a configuration, whose corrections are applied, and whose zones `replay` and `energy_flow` then use.
    The other keywords say what a file leaves open: `columns`, `station`, `angles`, `time_column`,
    `time_format`, `date_order`, `timezone`, `rate_hz`, `layout`, `sort`, `encoding`, `separator`, `decimal`
    and `sheet`. Raises `InputError` for a file that is unusable or ambiguous.
    """
    known = [own.name for own in fields(ReadOptions) if "help" in own.metadata]
    if unknown := next((name for name in options if name not in known), None):
        choices = get_close_matches(unknown, [*known, "config"], n=1) or ["config", *known]
        raise InputError(f"read has no keyword {unknown!r}: use {', '.join(choices)}")
    settings, how = as_settings(config), ReadOptions(**options)
    if config is not None:
        how = how.for_monitor(settings.channels)
    if len(paths) == 1 and (is_frame(paths[0]) or isinstance(paths[0], Block)):
        reader = through_table(open_frame(paths[0], replace(how, keeps_flags=config is None)), how)
    else:
        reader = open_recording(_files(paths), how)
    recording = replace(in_memory(reader), is_corrected=config is not None)
    return ShownRecording(**vars(recording), settings=settings)


def as_recording(given: Any, settings: Any) -> tuple[ShownRecording, Settings]:
    """Without settings, those that it was read with."""
    if isinstance(given, ShownRecording):
        return given, given.settings if settings is None else as_settings(settings)
    if isinstance(given, Recording):
        return ShownRecording(**vars(given)), as_settings(settings)
    recording = read(given, config=Settings() if settings is None else settings)
    return recording, recording.settings


def as_settings(given: Any) -> Settings:
    if given is None or isinstance(given, Settings):
        return given or Settings()
    if isinstance(given, ZoneSettings):
        return Settings(zones={"default": given})
    if isinstance(given, str | os.PathLike):
        return load_settings(Path(given))
    raise InputError(
        f"settings cannot be a {type(given).__name__}: give the path of a configuration, or a ZoneSettings"
    )


def _files(given: Sequence[Any]) -> list[Path]:
    if len(given) == 1 and isinstance(given[0], list | tuple | set | Iterator):
        given = list(given[0])
    for path in given:
        if not isinstance(path, str | os.PathLike):
            raise InputError(
                f"a recording cannot come from a {type(path).__name__}: give what `read` returns, a file's "
                "path, a list of paths, or one pandas, polars or xarray frame with times and named channels"
            )
    return [Path(path) for path in given]
