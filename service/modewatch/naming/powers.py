"""Holds a power against its voltage and current, which give its unit and its sign."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np

from modewatch.model.block import Complexes, Floats
from modewatch.naming.guesses import Guess, GuessedPhasor, Remarks
from modewatch.naming.phasors import RESIDUE
from modewatch.naming.stations import Stations
from modewatch.naming.traits import correlation, middle
from modewatch.naming.words import joined

# A power is that of one phase or of three, and its voltage may be the one between phases.
PHASE_FACTORS = np.array([1, np.sqrt(3), 3])
MISMATCH = 0.04  # transducers and unbalance part a measured power from its phasors' by less
LEAST_SHARE = 0.1  # of the apparent power. A smaller active or reactive part is mostly the angles' error
MOVES_ALONG = 0.7  # the least correlation, where the names do not say that they belong together
# A voltage over the first is in V, and one over the second in kV or V. Below that it is per unit.
LEAST_VOLTS, LEAST_KILOVOLTS = 2000.0, 2.0
MOST_KILOAMPERES = 50.0
MOST_MW, LARGE_MW = 1e6, 3e4  # no grid carries the first, and no line or plant the second
COMPARED_ROWS = 300
MOST_PAIRS = 24  # of a voltage and a current, that one column is held against


def ratio_to(power: Floats, flow: Complexes, quantity: str) -> float | None:
    """By how many thousands, and with what sign, the power is a multiple of that part of the flow.

    >>> ratio_to(np.array([-3e3 * 230 * 0.7]), np.array([230 * (0.7 + 0.2j)]), "p")
    -1000.0
    """
    part = flow.real if quantity == "p" else flow.imag
    known = np.isfinite(power) & (power != 0) & (np.abs(part) > LEAST_SHARE * np.abs(flow))
    if not known.any():
        return None
    ratios = power[known] / part[known]
    ratio = middle(ratios)
    if middle(np.abs(ratios / ratio - 1)) > MISMATCH:
        return None
    thousands = np.log10(abs(ratio) / PHASE_FACTORS) / 3
    fits = np.abs(thousands - np.rint(thousands)) < np.log10(1 + MISMATCH) / 3
    return float(np.sign(ratio) * 1000 ** np.rint(thousands[fits][0])) if fits.any() else None


def unit_factor(ratio: float, volts: Sequence[float], amperes: Sequence[float]) -> float:
    """What makes MW of a power with this ratio to its phasors, which may be in any of these units."""
    factors = [float(f"{v * a / 1e6 / abs(ratio):.0e}") for v in volts for a in amperes]
    return 1.0 if 1 in factors else next((factor for factor in factors if 1e-6 <= factor <= 1e6), 1.0)


def likely_volts(level: float) -> list[float]:
    return [1.0] if level > LEAST_VOLTS else [1e3, 1.0] if level > LEAST_KILOVOLTS else []


def likely_amperes(level: float) -> list[float]:
    return [1.0, 1e3] if level < MOST_KILOAMPERES else [1.0]


class _Match(NamedTuple):
    """A terminal whose power a column is."""

    quantity: str
    ratio: float
    correlation: float
    voltage: GuessedPhasor
    current: GuessedPhasor


def check_powers(guesses: Sequence[Guess], phasors: Sequence[GuessedPhasor], remarks: Remarks) -> None:
    kinds: dict[tuple[str, str], list[GuessedPhasor]] = defaultdict(list)
    for phasor in phasors:
        kinds[phasor.station, phasor.kind].append(phasor)
    pairs = {
        station: _pairs(kinds.get((station, "v"), []), own)
        for (station, kind), own in kinds.items()
        if kind == "i"
    }
    stations, anywhere = Stations(pairs), [pair for own in pairs.values() for pair in own]
    anywhere = anywhere if len(anywhere) <= MOST_PAIRS else []
    measured = {guess.label.station for guess in guesses if guess.quantity in ("freq", "vm", "va")}
    factors: dict[tuple[str, str], float] = {}
    for guess in sorted(guesses, key=lambda guess: guess.quantity != "p"):
        if guess.quantity not in ("", "p", "q") or guess.is_unit_given:
            continue
        station = guess.label.station
        home = station if station in pairs else (stations.inside(station) or [None])[0]
        is_adrift = home is None and not guess.is_placed and station not in measured
        near = anywhere if is_adrift else pairs.get(home, []) if home is not None else []
        match = max(_matches(guess, near[:MOST_PAIRS]), key=lambda m: _fit(guess, m), default=None)
        if match:
            if is_adrift and guess.quantity:
                guess.move(match.current.station, joined(*guess.label[:2]))
            _follow(guess, match, len(kinds[match.current.station, "i"]) == 1, remarks)
            factors.setdefault(guess.label[:2], abs(guess.factor))
        elif guess.quantity:
            _by_size(guess, factors, remarks)


def _pairs(
    voltages: Sequence[GuessedPhasor], currents: Sequence[GuessedPhasor]
) -> list[tuple[GuessedPhasor, GuessedPhasor]]:
    """Where currents come in sets like the voltages, each goes with its own phase."""
    pairs = [(voltage, current) for current in currents for voltage in voltages]
    if len(voltages) >= 3 and len(currents) % len(voltages) == 0:
        pairs = list(zip(cycle(voltages), currents))
    least = RESIDUE * np.fmax.reduce([0, *(voltage.magnitude.series.level for voltage in voltages)])
    return [(voltage, current) for voltage, current in pairs if voltage.magnitude.series.level > least]


def _matches(guess: Guess, pairs: Sequence[tuple[GuessedPhasor, GuessedPhasor]]) -> Iterator[_Match]:
    rows = slice(None, None, len(guess.series.column) // COMPARED_ROWS + 1)
    for voltage, current in pairs:
        power, flow = guess.series.column[rows], voltage.values(rows) * current.values(rows).conj()
        for quantity in (guess.quantity,) if guess.is_stated else ("p", "q"):
            if (ratio := ratio_to(power, flow, quantity)) is None:
                continue
            part = np.sign(ratio) * (flow.real if quantity == "p" else flow.imag)
            # An idle line's power may be a thousandth of this one by chance.
            is_named = quantity == guess.quantity and guess.label[:2] == current.magnitude.label[:2]
            if (along := correlation(power, part)) > MOVES_ALONG or is_named:
                yield _Match(quantity, ratio, along, voltage, current)


def _fit(guess: Guess, match: _Match) -> tuple[float, ...]:
    is_own = match.current.terminal == guess.label.terminal
    return match.quantity == guess.quantity, is_own, round(match.correlation, 2), match.ratio > 0


def _follow(guess: Guess, match: _Match, is_only_current: bool, remarks: Remarks) -> None:
    voltage, current, unit = match.voltage.magnitude, match.current.magnitude, guess.label.unit
    if match.quantity != guess.quantity:
        if not guess.quantity:
            guess.move(*current.label[:2])
        guess.read_as(match.quantity)
        remarks.add("powers", guess, "matches a voltage and a current, so it was read as {channel}", "skip")
    # Another terminal's current may be the same power on its way in.
    is_own = guess.label[:2] == current.label[:2] or (is_only_current and not guess.label.terminal)
    if match.ratio < 0 and is_own:
        guess.factor = -1
        text = f"has the other sign than {voltage.name!r} and {current.name!r} give, and was turned round"
        remarks.add("sign", guess, text, f"{guess.quantity}:{_symbol(guess)}")
    volts = [own.scale] if (own := voltage.label.unit) else likely_volts(voltage.series.level)
    amperes = [own.scale] if (own := current.label.unit) else likely_amperes(current.series.level)
    if all(own is None or own.quantities for own in (unit, voltage.label.unit, current.label.unit)):
        factor = unit_factor(match.ratio * (unit.scale / 1e6 if unit else 1), volts, amperes)
        _rescale(guess, factor, "as its voltage and current show", remarks)


def _by_size(guess: Guess, factors: dict[tuple[str, str], float], remarks: Remarks) -> None:
    """With no phasors to go by. A reactive power has the unit of the active one beside it."""
    size = np.abs(guess.series.band).max() * (guess.label.unit.scale / 1e6 if guess.label.unit else 1)
    factor = 1e-6 if size > MOST_MW else 1.0
    if guess.quantity == "q" and _symbol(guess) == "Mvar":
        factor = factors.get(guess.label[:2], factor)
    factors.setdefault(guess.label[:2], factor)
    _rescale(guess, factor, "since no grid carries so much", remarks)
    if size * factor > LARGE_MW:
        text = f"was read as {size * factor:.3g} MW, which is more than a line or a plant carries"
        remarks.add("large power", guess, text, "p:kW" if guess.quantity == "p" else "q:kvar")


def _rescale(guess: Guess, factor: float, reason: str, remarks: Remarks) -> None:
    if factor != 1:
        guess.factor *= factor
        text = f"was multiplied by {factor:g} to give {_symbol(guess)}, {reason}"
        remarks.add(f"unit {factor}", guess, text, f"{guess.quantity}:{_symbol(guess)}")


def _symbol(guess: Guess) -> str:
    return guess.label.unit.symbol if guess.label.unit else "MW" if guess.quantity == "p" else "Mvar"
