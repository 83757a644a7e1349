"""The signals that a zone watches: most of its channels, and the powers that its phasors give."""

from typing import NamedTuple

import numpy as np

from modewatch.model.block import Floats
from modewatch.model.channels import ANGLES, Channel

LEAST_SWINGS = {"freq": 1e-3, "va": 0.01}  # in Hz and degrees


class Flow(NamedTuple):
    """The signals of one terminal's power, or -1 where there is none."""

    station: str
    p: int
    q: int
    vm: int
    va: int
    freq: int
    derived: bool


class Signals:
    def __init__(self, names: tuple[str, ...]) -> None:
        self.channels = names
        channels = [Channel.parse(name) for name in names]
        places = {channel: index for index, channel in enumerate(channels)}
        firsts: dict[tuple[str, str], Channel] = {}
        for channel in channels:
            firsts.setdefault((channel.station, channel.quantity), channel)

        def beside(channel: Channel, quantity: str) -> Channel | None:
            own = channel._replace(quantity=quantity)
            return own if own in places else firsts.get((channel.station, quantity))

        # These two only repeat what the others show, with more noise.
        kept = [c for c in channels if c.quantity not in ("ia", "rocof")] or channels
        self.columns = np.array([places[channel] for channel in kept], np.int64)
        currents = [
            c
            for c in channels
            if c.quantity == "im" and c._replace(quantity="ia") in places
            if c._replace(quantity="p") not in places and c._replace(quantity="q") not in places
            if beside(c, "vm") and beside(c, "va")
        ]
        parts = [[places[beside(c, q) or c] for c in currents] for q in ("vm", "va", "im", "ia")]
        self.phasor_columns = np.array(parts, np.int64)
        derived = [c._replace(quantity=quantity) for quantity in ("p", "q") for c in currents]

        self.names = tuple([names[column] for column in self.columns] + [c.name for c in derived])
        self.measured = len(kept)
        """The signals before this one are channels, and the rest are derived."""
        self.stations = [channel.station for channel in kept + derived]
        self.angles = np.array([channel.quantity in ANGLES for channel in kept + derived], bool)
        self.least = np.array([LEAST_SWINGS.get(channel.quantity, 0.0) for channel in kept + derived])
        signal: dict[Channel | None, int] = {channel: index for index, channel in enumerate(kept + derived)}
        self.flows = [
            Flow(
                channel.station,
                index,
                signal.get(channel._replace(quantity="q"), -1),
                signal.get(beside(channel, "vm"), -1),
                signal.get(beside(channel, "va"), -1),
                signal.get(beside(channel, "freq"), -1),
                index >= self.measured,
            )
            for index, channel in enumerate(kept + derived)
            if channel.quantity == "p"
        ]

    def of(self, values: Floats) -> Floats:
        """Snapshots × signals from snapshots × channels."""
        if not self.phasor_columns.size:
            return np.take(values, self.columns, axis=1)
        vm, va, im, ia = (values[:, columns] for columns in self.phasor_columns)
        apparent, angle = vm * im, np.radians(va - ia)
        parts = [values[:, self.columns], apparent * np.cos(angle), apparent * np.sin(angle)]
        return np.ascontiguousarray(np.hstack(parts))
