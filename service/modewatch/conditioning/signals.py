"""The signals that a zone watches: most of its channels, and the powers that its phasors give."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from modewatch.model.block import Floats
from modewatch.model.channels import ANGLES, Channel

VOLTAGE, POWER = 1, 2  # a signal's kind, which is 0 for all others


class Terminal(NamedTuple):
    """Where power leaves a station: the places of its signals, or -1 where there is none."""

    station: str
    name: str
    p: int
    q: int
    vm: int
    va: int
    freq: int


class Signals:
    """The layout of a zone's signals. A terminal with no voltage of its own takes its station's."""

    def __init__(self, channels: tuple[str, ...], dead: Collection[str] = ()) -> None:
        """A `dead` voltage is passed over where its station has another."""
        self.channels, self.dead = channels, sorted(dead)
        parsed = [Channel.parse(name) for name in channels]
        places = {channel: index for index, channel in enumerate(parsed)}
        firsts: dict[tuple[str, str], Channel] = {}
        for channel in sorted(parsed, key=lambda c: (c.name in dead, bool(c.terminal))):
            firsts.setdefault((channel.station, channel.quantity), channel)

        def beside(channel: Channel, quantity: str) -> Channel | None:
            own = channel._replace(quantity=quantity)
            return own if own in places else firsts.get((channel.station, quantity))

        # These two only repeat what the others show, with more noise.
        kept = [c for c in parsed if c.quantity not in ("ia", "rocof")] or parsed
        self.columns = np.array([places[channel] for channel in kept], np.int64)
        currents = [
            c
            for c in parsed
            if c.quantity == "im" and c._replace(quantity="ia") in places
            if c._replace(quantity="p") not in places and c._replace(quantity="q") not in places
            if beside(c, "vm") and beside(c, "va")
        ]
        parts = [[places[beside(c, q) or c] for c in currents] for q in ("vm", "va", "im", "ia")]
        self.phasor_columns = np.array(parts, np.int64)
        derived = [c._replace(quantity=quantity) for quantity in ("p", "q") for c in currents]
        signals = kept + derived

        self.names = tuple([channels[column] for column in self.columns] + [c.name for c in derived])
        self.places = {name: index for index, name in enumerate(self.names)}
        self.measured = len(kept)
        """The signals before this one are channels, and the rest are derived."""
        self.stations = np.array([channel.station for channel in signals], str)
        self.station_numbers = np.unique(self.stations, return_inverse=True)[1]
        self.quantities = np.array([channel.quantity for channel in signals], str)
        self.angles = np.isin(self.quantities, ANGLES)
        self.in_hertz = self.angles | (self.quantities == "freq")
        """The buffers hold an angle as its rate of turn."""
        self.voltages = self.quantities == "vm"
        self.powers = np.isin(self.quantities, ("p", "q"))
        self.kinds = VOLTAGE * self.voltages + POWER * self.powers
        self.of_quantity = {
            name: np.flatnonzero(self.quantities == name) for name in set(self.quantities.tolist())
        }
        signal: dict[Channel | None, int] = {channel: index for index, channel in enumerate(signals)}
        self.terminals = [
            Terminal(
                channel.station,
                channel.terminal,
                index,
                signal.get(channel._replace(quantity="q"), -1),
                *(signal.get(beside(channel, quantity), -1) for quantity in ("vm", "va", "freq")),
            )
            for index, channel in enumerate(signals)
            if channel.quantity == "p"
        ]
        self.measured_powers = np.flatnonzero(self.powers[: self.measured])
        self.power_voltages = np.array([t.vm for t in self.terminals if t.p >= self.measured], np.int64)
        """Those from which powers are derived."""
        lenders = {
            c.station for c in signals if c.quantity == "p" and c._replace(quantity="vm") not in places
        }
        voltages = [i for i, c in enumerate(parsed) if c.station in lenders and c.quantity in ("vm", "va")]
        self.lent_columns = np.array(voltages, np.int64)
        """The voltages that such a terminal may take."""

    def dead_voltages(self, values: Floats) -> list[str]:
        """Those of the lent ones that have no sample in these snapshots, though others have."""
        if not len(self.lent_columns):
            return self.dead
        dead = np.isnan(values[:, self.lent_columns]).all(axis=0)
        return self.dead if dead.all() else sorted(self.channels[c] for c in self.lent_columns[dead])

    def of(self, values: Floats) -> Floats:
        """Snapshots × signals from snapshots × channels."""
        if not self.phasor_columns.size:
            return values.take(self.columns, axis=1)
        vm, va, im, ia = (values[:, columns] for columns in self.phasor_columns)
        apparent, angle = vm * im, np.radians(va - ia)
        parts = [values[:, self.columns], apparent * np.cos(angle), apparent * np.sin(angle)]
        return np.ascontiguousarray(np.hstack(parts))
