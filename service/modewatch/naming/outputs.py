"""Which columns come out of a table of channels, and under which names.

The monitor works out a power from every current that has an angle. It takes the voltage of the current's
own terminal, or else the station's plain or first one. So it is not given the angles of currents that must
not count, and a terminal gets a copy of its voltage where that rule would err.
"""

from collections.abc import Container, Mapping
from typing import NamedTuple

from modewatch.model.channels import Channel
from modewatch.naming.corrections import Correction
from modewatch.naming.pairing import Pairing
from modewatch.naming.phases import LINE_TO_LINE, PHASES
from modewatch.naming.phasors import PhasorChannel, StationPhasors


class CurrentRow(NamedTuple):
    """A current that may carry power, for showing to the user. Each name is that of a magnitude."""

    key: str
    """As a correction would call it."""
    name: str
    """As the monitor calls it."""
    voltage: str | None
    """The key of its voltage."""
    why_not: str


class OutputColumns:
    """Collects which columns come out, and under which names."""

    def __init__(self, names: list[str], said: Mapping[int, Correction], order: list[int]) -> None:
        self.troubles: list[str] = []
        self._names, self._said = names, said
        self._column = {name: at for at, name in enumerate(names)}
        self._final: dict[int, str] = {}
        self._withheld: set[int] = set()
        self._copies: dict[str, int] = {}
        kept = [at for at in order if not (at in said and said[at].skip)]
        self._used = {names[at] for at in kept if at not in said or said[at].name == names[at]}
        for at in kept:
            name = said[at].name if at in said else names[at]
            if name != names[at] and name in self._used:
                self.troubles.append(f"{names[at]} is left out, since its new name {name} is taken")
            else:
                self._final[at] = name
                self._used.add(name)

    def named(self) -> dict[str, int]:
        return {name: at for at, name in self._final.items()}

    def for_monitor(self) -> dict[str, int]:
        return {name: at for at, name in self._final.items() if at not in self._withheld} | self._copies

    def pair(
        self, pairing: Pairing, station: StationPhasors, formed: Container[PhasorChannel]
    ) -> list[CurrentRow]:
        """One station's currents."""
        self._withhold(pairing, station)
        shown = [
            phasor for phasor in (*pairing.voltages, *station.voltages) if phasor.magnitude in self._final
        ]
        shown = [phasor for phasor in shown if phasor not in pairing.residues]
        shown.sort(key=lambda phasor: (phasor.terminal != "", phasor not in formed, phasor.magnitude))
        default, rows = shown[0].magnitude if shown else None, []  # what the monitor would take
        # The plain terminal comes first, since a voltage that is given to it becomes the default.
        for current, voltage, why_not, _ in sorted(
            pairing.pairs, key=lambda pair: pair.current.terminal != ""
        ):
            if current.magnitude not in self._final:
                continue
            at = self._wanted(current.magnitude)
            at = voltage.magnitude if at is None and voltage else at
            # With no voltage here, the station's may come in another stream.
            if at is not None or not (station.voltages or current.mark.phase in PHASES[1:]):
                self._withheld.discard(current.angle)
            if at is not None and not self._would_take(current.magnitude, at, default):
                self._give_voltage([current.magnitude, current.angle], at)
                default = default if self._place(current.magnitude)[1] else at
            key, name = current.names[0], self._final[current.magnitude]
            rows.append(
                CurrentRow(key, name, None, why_not)
                if at is None
                else CurrentRow(key, name, self._names[at], "")
            )
        return rows

    def _withhold(self, pairing: Pairing, station: StationPhasors) -> None:
        """Every current's angle until it is paired, and the voltages that must not be fallen back on."""
        self._withheld.update(at for phasor in pairing.residues for at in (phasor.magnitude, phasor.angle))
        self._withheld.update(pair.current.angle for pair in pairing.pairs)
        self._withheld.update(phasor.angle for phasor in station.currents)
        if station.currents and pairing.voltages:
            others = PHASES[1:] + LINE_TO_LINE
            self._withheld.update(phasor.angle for phasor in station.voltages if phasor.mark.phase in others)

    def _would_take(self, current: int, voltage: int, default: int | None) -> bool:
        """Whether the monitor's own rule pairs these two columns."""
        own, other = self._place(current), self._place(voltage)
        has_own = Channel(*own, "vm").name in self._used
        return own == other or (voltage == default and own[0] == other[0] and not has_own)

    def pair_powers(self) -> None:
        for at in [at for at in self._said if at in self._final and self._names[at].endswith(".p")]:
            if (voltage := self._wanted(at)) is not None and self._place(voltage) != self._place(at):
                reactive = self._column.get(self._names[at][:-1] + "q")
                self._give_voltage([at, reactive] if reactive in self._final else [at], voltage)

    def _place(self, column: int) -> tuple[str, str]:
        return Channel.parse(self._final.get(column, self._names[column]))[:2]

    def _wanted(self, column: int) -> int | None:
        """The column of the voltage's magnitude that the user gives this one."""
        if column not in self._said or (voltage := self._said[column].voltage) is None:
            return None
        station = Channel.parse(self._names[column]).station
        for name in (f"{station}.{voltage}", voltage):
            magnitude = Channel.parse(name)._replace(quantity="vm").name
            if magnitude in self._column and magnitude[:-1] + "a" in self._column:
                return self._column[magnitude]
        self.troubles.append(
            f"{self._names[column]} is to be paired with {voltage}, which is no voltage beside it"
        )
        return None

    def _give_voltage(self, columns: list[int], magnitude: int) -> None:
        """A terminal that has another voltage of its own keeps it, and the columns move to a new one."""
        station, terminal = self._place(columns[0])
        own = Channel(station, terminal, "vm").name
        if self._copies.get(own) == magnitude:
            return
        if own in self._used and self._column.get(own) not in self._withheld:
            terminal = f"{terminal} at {self._names[magnitude].removesuffix('.vm')}".strip()
            for at in columns:
                self._final[at] = Channel(station, terminal, Channel.parse(self._final[at]).quantity).name
        for quantity in ("vm", "va"):
            name = Channel(station, terminal, quantity).name
            self._copies[name] = self._column[self._names[magnitude][:-2] + quantity]
            self._used.add(name)
