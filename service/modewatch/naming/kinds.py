"""Tells a station's voltages from its currents, where their names do not."""

from collections import defaultdict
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
MOST_AMPERES = 50_000.0  # more than a generator's terminals carry


def settle_kinds(phasors: Sequence[GuessedPhasor], remarks: Remarks) -> None:
    stations: dict[str, list[GuessedPhasor]] = defaultdict(list)
    for phasor in phasors:
        stations[phasor.station].append(phasor)
        if phasor.is_loose and (kind := phasor.kind or kind_in(phasor.terminal)):
            phasor.settle(kind)
    for own in stations.values():
        if not all(phasor.kind for phasor in own):
            _by_samples(own, remarks)
        elif len(own) > 1:
            _check_named(own, remarks)


def _by_samples(phasors: Sequence[GuessedPhasor], remarks: Remarks) -> None:
    live = [phasor for phasor in phasors if phasor.magnitude.series.is_telling and phasor.kind != "i"]
    least = min(map(_movement, live), default=0)
    steady = [phasor for phasor in live if phasor.kind == "v" or _movement(phasor) <= RESTLESS * least]
    bus = max(steady, key=lambda phasor: (phasor.kind == "v", phasor.magnitude.series.level), default=None)
    kinds = {phasor: phasor.kind or _kind_beside(phasor, bus) for phasor in live if bus}
    # A zero sequence is small and restless, but has the word that the station's other voltages share.
    voltages = [set(words(phasor.terminal)) for phasor in kinds if kinds[phasor] == "v"]
    shared = set.intersection(*voltages) if len(voltages) > 1 else set()
    alike = [phasor for phasor in kinds if shared <= set(words(phasor.terminal))]
    kinds |= dict.fromkeys(alike if len(alike) < len(kinds) else (), "v")
    for phasor in phasors:
        if phasor.kind:
            continue
        if phasor not in kinds:
            phasor.magnitude.left_out = phasor.angle.left_out = "part of a phasor without samples"
        elif not (kind := kinds[phasor]):
            text = "may be a voltage or a current, so it was left out with its angle"
            remarks.add("voltage or current", phasor.magnitude, text, "im")
            phasor.magnitude.left_out = phasor.angle.left_out = "part of a phasor of unknown kind"
        else:
            phasor.settle(kind)
            text, other = {"v": ("is steady", "im"), "i": ("is less steady than a voltage", "vm")}[kind]
            remarks.add(f"kind {kind}", phasor.magnitude, f"{text}, so it was read as {{channel}}", other)


def _kind_beside(phasor: GuessedPhasor, bus: GuessedPhasor) -> str:
    """`bus` is the station's named voltage, or else the largest of its steadiest phasors."""
    own, other = phasor.magnitude.series, bus.magnitude.series
    if own.level > MOST_AMPERES or (phasor is bus and own.spread < STEADY):
        return "v"
    is_restless = _movement(phasor) > RESTLESS * _movement(bus) or own.spread > STEADY
    if abs(np.log(own.level / other.level)) < UNBALANCE and not is_restless:
        return "v"
    return "i" if is_restless else ""


def _movement(phasor: GuessedPhasor) -> float:
    """A magnitude's usual distance from its level, as a share of that."""
    series = phasor.magnitude.series
    distances = np.abs(series.values / series.level - 1)
    return float(np.minimum(distances, 10 * middle(distances) or np.inf).mean())


def _check_named(phasors: Sequence[GuessedPhasor], remarks: Remarks) -> None:
    for phasor in phasors:
        if phasor.kind == "i" and phasor.magnitude.series.level > MOST_AMPERES:
            text = "was read as a current, though it is as large as a voltage"
            remarks.add("large current", phasor.magnitude, text, "vm")
