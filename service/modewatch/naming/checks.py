"""Holds a running stream's channels against its samples, from a snapshot taken now and then."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from modewatch.model.block import Floats
from modewatch.model.channels import Channel
from modewatch.naming.buses import bus_by_samples
from modewatch.naming.corrections import CorrectionList
from modewatch.naming.frequencies import GRID_HZ, LARGEST_DEVIATION_HZ
from modewatch.naming.guesses import correction, listed
from modewatch.naming.pairing import Pair
from modewatch.naming.phasors import PhasorChannel, columns_of, complex_values
from modewatch.naming.powers import LARGE_MW, MOST_MW, likely_amperes, likely_volts, ratio_to, unit_factor
from modewatch.naming.traits import middle

JUDGED_AT = (1, 4, 16)  # snapshots seen. After the last, nothing changes any more


class StreamChecks:
    """What the first snapshots show of buses, of powers, and of channels unlike their names."""

    def __init__(self, channels: tuple[str, ...], corrections: CorrectionList, *, is_judged: bool) -> None:
        """The columns of a file that `is_judged` have been checked as they were read, but for their buses."""
        self.buses: dict[str, str] = {}
        """By a current's name, that of its voltage."""
        self.factors: dict[int, float] = {}
        """By a power's column, what gives it its unit and sign."""
        self.doubts: dict[str, str] = {}
        self._channels, self._corrections = channels, corrections
        self._columns = {name: at for at, name in enumerate(channels)}
        self._by_quantity: dict[str, list[int]] = {"freq": [], "vm": [], "im": [], "p": [], "q": []}
        for at, name in enumerate(() if is_judged else channels):
            self._by_quantity.get(Channel.parse(name).quantity, []).append(at)
        self._rows: deque[Floats] = deque()
        self._is_done = False

    def is_open(self, pairs: Sequence[Pair]) -> bool:
        has_questions = any(self._by_quantity.values()) or any(pair.rivals for pair in pairs)
        return has_questions and not self._is_done

    def add(self, values: Floats) -> Floats | None:
        """Keeps these snapshots, and gives all so far if it is time to judge them."""
        before = len(self._rows)
        self._rows.extend(values[np.isfinite(values).any(axis=1)])
        if not any(before < count <= len(self._rows) for count in JUDGED_AT):
            return None
        rows, self._is_done = np.array(self._rows), len(self._rows) >= JUDGED_AT[-1]
        if self._is_done:
            self._rows.clear()
        return rows

    def judge(self, rows: Floats, pairs: Sequence[Pair]) -> bool:
        """`rows` also has the positive sequences that are formed. True if a bus or a factor has changed."""
        before = self.buses, self.factors
        self.buses, self.factors, self.doubts = {}, {}, {}
        with np.errstate(all="ignore"):
            voltages = {pair.current: self._voltage(rows, pair) for pair in pairs if pair.voltage}
            self._check_powers(rows, voltages)
            self._check_levels(rows)
        return before != (self.buses, self.factors)

    def _voltage(self, rows: Floats, pair: Pair) -> PhasorChannel:
        name = pair.current.names[0]
        if not pair.rivals or self._corrections.of(name).voltage:
            return pair.voltage or pair.current
        values = complex_values(rows, columns_of([(pair.current, *pair.rivals)], 1 + len(pair.rivals))[0])
        power = self._columns.get(Channel(*pair.current[:2], "p").name)
        at, in_doubt = bus_by_samples(values[:, 0], values[:, 1:], None if power is None else rows[:, power])
        chosen, other = pair.rivals[at].names[0], pair.rivals[0 if at else 1].names[0]
        if at:
            self.buses[name] = chosen
        if in_doubt or at:
            why = "which neither names nor samples leave beyond doubt" if in_doubt else "as the samples show"
            remedy = correction(name, f'voltage = "{other}"')
            note = f"{name} is paired with {chosen}, {why}. To pair it otherwise, give {remedy}"
            self.doubts.setdefault(f"bus {in_doubt}", note)
        return pair.rivals[at]

    def _check_powers(self, rows: Floats, voltages: Mapping[PhasorChannel, PhasorChannel]) -> None:
        terminals = {current[:2]: current for current in voltages}
        stations: dict[str, list[PhasorChannel]] = {}
        for current in voltages:
            stations.setdefault(current.station, []).append(current)
        for at in (*self._by_quantity["p"], *self._by_quantity["q"]):
            station, terminal, quantity = Channel.parse(name := self._channels[at])
            if self._corrections and self._corrections.says_scale(name):
                continue
            currents = stations.get(station, [])
            own = terminals.get((station, terminal)) or (
                currents[0] if len(currents) == 1 and not terminal else None
            )
            factors = (
                factor if current is own else abs(factor)
                for current in ([own] if own else currents)
                for factor in _factor(rows, at, quantity, voltages[current], current)
            )
            size = _level(np.abs(rows[:, at]))
            if size < LARGE_MW and (station, terminal) not in terminals:
                # An idle line's power may be a thousandth of this one by chance.
                factors = (factor for factor in factors if abs(factor) == 1)
            by_size = 1e-6 if size > MOST_MW else 1.0
            active = self._columns.get(Channel(station, terminal, "p").name, at)
            if (factor := next(factors, abs(self.factors.get(active, by_size)))) != 1:
                self.factors[at] = factor
        for factor in set(self.factors.values()):
            names = [self._channels[at] for at, own in self.factors.items() if own == factor]
            self.doubts[f"power {factor}"] = (
                f"multiplied {listed(names)} by {factor:g}, to give MW or Mvar in the current's direction. "
                f"To take it as sent, give {correction(names[0], 'scale = 1')}"
            )

    def _check_levels(self, rows: Floats) -> None:
        """The protocol has stated what these are, so they are only remarked on."""
        for quantity, looks in (
            ("freq", "near no nominal frequency"),
            ("vm", "negative"),
            ("im", "negative"),
        ):
            columns = self._by_quantity[quantity]
            values = rows[:, columns]
            is_odd = values < 0
            if quantity == "freq":
                is_odd = (np.abs(values) > LARGEST_DEVIATION_HZ) & (
                    (values < GRID_HZ[0]) | (values > GRID_HZ[1] + 1)
                )
            if len(odd := np.flatnonzero(is_odd.mean(axis=0) > 0.25)):
                names = [self._channels[columns[at]] for at in odd]
                self.doubts[quantity] = (
                    f"the samples of {listed(names)} are {looks}. "
                    f"Give it a `scale` or a `rename`, or {correction(names[0], 'skip = true')}"
                )


def _factor(rows: Floats, column: int, quantity: str, *phasors: PhasorChannel) -> Iterator[float]:
    """What makes MW or Mvar of the power, if it matches this voltage and current."""
    voltage, current = complex_values(rows, columns_of([phasors], 2)[0]).T
    if ratio := ratio_to(rows[:, column], voltage * current.conj(), quantity):
        volts, amperes = likely_volts(_level(np.abs(voltage))), likely_amperes(_level(np.abs(current)))
        yield float(np.sign(ratio)) * unit_factor(ratio, volts, amperes)


def _level(values: Floats) -> float:
    return middle(values[np.isfinite(values)])
