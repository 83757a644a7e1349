"""Tells a station's voltages from its currents, where their names do not."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from modewatch.naming.guesses import GuessedPhasor, Remarks
from modewatch.naming.headers import kind_in
from modewatch.naming.phasors import UNBALANCE
from modewatch.naming.quantities import STEADY
from modewatch.naming.traits import middle
from modewatch.naming.words import words

# The grid holds a voltage far steadier than a load or a plant holds its current.
RESTLESS = 2.0  # times the steadiest phasor's movement
MAJORITY = 0.66
MOST_AMPERES = 50_000.0  # more than a generator's terminals carry


def settle_kinds(phasors: Sequence[GuessedPhasor], remarks: Remarks) -> None:
    stations: dict[str, list[GuessedPhasor]] = defaultdict(list)
    for phasor in phasors:
        stations[phasor.station].append(phasor)
        if phasor.is_loose and (kind := phasor.kind or kind_in(phasor.terminal)):
            phasor.settle(kind)
        if phasor.kind == "i" and phasor.magnitude.series.level > MOST_AMPERES:
            text = "was read as a current, though it is as large as a voltage"
            remarks.add("large current", phasor.magnitude, text, "vm")
    kinds: dict[GuessedPhasor, str] = {}
    for own in stations.values():
        if not all(phasor.kind for phasor in own):
            kinds |= _by_samples(own)
    kinds |= _by_majority(kinds)
    for phasor in phasors:
        if not phasor.kind:
            _settle(phasor, kinds.get(phasor), remarks)


def _settle(phasor: GuessedPhasor, kind: str | None, remarks: Remarks) -> None:
    if kind:
        phasor.settle(kind)
        text, other = {"v": ("steady as a voltage", "im"), "i": ("less steady than a voltage", "vm")}[kind]
        remarks.add(f"kind {kind}", phasor.magnitude, f"is {text}, so it was read as {{channel}}", other)
    elif kind is None:
        phasor.magnitude.left_out = phasor.angle.left_out = "part of a phasor without samples"
    else:
        text = "may be a voltage or a current, so it was left out with its angle"
        remarks.add("voltage or current", phasor.magnitude, text, "im")
        phasor.magnitude.left_out = phasor.angle.left_out = "part of a phasor of unknown kind"


def _by_samples(phasors: Sequence[GuessedPhasor]) -> dict[GuessedPhasor, str]:
    """Of one station. Empty for a phasor that may be either."""
    live = [phasor for phasor in phasors if phasor.magnitude.series.is_telling and phasor.kind != "i"]
    if not live:
        return {}
    movements = {phasor: _movement(phasor) for phasor in live}
    steady = [
        own for own in live if own.kind == "v" or movements[own] <= RESTLESS * min(movements.values())
    ] or live
    bus = max(steady, key=lambda phasor: (phasor.kind == "v", phasor.magnitude.series.level))
    kinds = {
        own: own.kind or _kind_beside(own, bus, movements[own] > RESTLESS * movements[bus]) for own in live
    }
    # A zero sequence is small and restless, but has the word that the station's other voltages share.
    voltages = [set(words(phasor.terminal)) for phasor in kinds if kinds[phasor] == "v"]
    shared = set.intersection(*voltages) if len(voltages) > 1 else set()
    alike = [phasor for phasor in kinds if shared <= set(words(phasor.terminal))]
    return kinds | dict.fromkeys(alike if len(alike) < len(kinds) else (), "v")


def _by_majority(kinds: dict[GuessedPhasor, str]) -> dict[GuessedPhasor, str]:
    """A word means the same at every station, though a line here and there is steadier than its bus."""
    named: dict[str, list[GuessedPhasor]] = defaultdict(list)
    for phasor in kinds:
        if not any(map(str.isdecimal, words(phasor.terminal))):  # inputs are numbered as they are wired
            named[phasor.terminal].append(phasor)
    settled: dict[GuessedPhasor, str] = {}
    for own in named.values():
        kind, count = Counter(kinds[phasor] for phasor in own).most_common(1)[0]
        settled |= dict.fromkeys(own if kind and count >= MAJORITY * len(own) else (), kind)
    return settled


def _kind_beside(phasor: GuessedPhasor, bus: GuessedPhasor, is_restless: bool) -> str:
    """`bus` is the station's named voltage, or else the largest of its steadiest phasors."""
    own, other = phasor.magnitude.series, bus.magnitude.series
    if own.level > MOST_AMPERES or (phasor is bus and own.spread < STEADY):
        return "v"
    if is_restless or own.spread > STEADY:
        return "i"
    return "v" if abs(np.log(own.level / other.level)) < UNBALANCE else ""


def _movement(phasor: GuessedPhasor) -> float:
    """A magnitude's usual distance from its level, as a share of that."""
    series = phasor.magnitude.series
    distances = np.abs(series.values / series.level - 1)
    return float(np.minimum(distances, 10 * middle(distances) or np.inf).mean())
