"""Runs the engine over a recording, one monitor a zone."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from modewatch.model.block import Block
from modewatch.model.channels import matching
from modewatch.model.errors import InputError
from modewatch.model.messages import Message
from modewatch.model.settings.zone import ZoneSettings
from modewatch.monitor.monitor import Monitor
from modewatch.recordings.rows import in_slices

# Keeps the messages of one step few, also with a phasor message for every snapshot.
_STEP_ROWS = 3000


class Step(NamedTuple):
    """What one zone's monitor said to some samples."""

    zone: str
    block: Block | None
    """The zone's part of what was fed. None at the end of the recording."""
    messages: list[Message]


class Replay:
    """Gives each zone its own channels of the recording."""

    def __init__(
        self, title: str, channels: Sequence[str], zones: Mapping[str, ZoneSettings], *, phasors: bool = False
    ) -> None:
        """Zones that have none of the recording's channels are left out."""
        self._title = title
        self.zones = {name: zone for name, zone in zones.items() if matching(channels, zone.channels)}
        if not self.zones:
            raise InputError(
                f"{title}: no zone of the configuration has any of its channels, such as "
                f"{', '.join(channels[:4])}. Mend the zones' `channels`"
            )
        self.monitors = {name: Monitor(zone, zone=name, phasors=phasors) for name, zone in self.zones.items()}
        self._has_samples: set[str] = set()

    def why_blind(self, zone: str) -> str:
        """Why nothing that the zone was fed could be analysed. Empty if something could."""
        if zone not in self._has_samples:
            return "every sample is missing, empty or flagged"
        if self.monitors[zone].time is None:
            return "it is too short to tell its rate"
        return ""

    def steps(self, blocks: Iterable[Block], *, finish: bool = True) -> Iterator[Step]:
        channels: tuple[str, ...] = ()
        columns: dict[str, list[int]] = {}
        for block in in_slices(blocks, _STEP_ROWS):
            if block.channels != channels:
                channels = block.channels
                columns = {name: matching(channels, zone.channels) for name, zone in self.zones.items()}
            for name, own in columns.items():
                if own:
                    part = block if len(own) == len(channels) else block.columns(own)
                    yield Step(name, part, self._feed(name, part))
        for name, monitor in self.monitors.items() if finish else ():
            yield Step(name, None, monitor.finish())

    def _feed(self, zone: str, block: Block) -> list[Message]:
        if zone not in self._has_samples and np.isfinite(block.values).any():
            self._has_samples.add(zone)
        try:
            return self.monitors[zone].feed(block)
        except InputError as error:
            raise InputError(f"{self._title}: {error}") from None
