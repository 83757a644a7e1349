"""Which of a station's buses a current belongs to: by its name, by the columns' order, or by its samples.

The first rule that fits decides. The current takes the bus:

1. whose name is in its own, as `BUS 2 LINE 1` takes `BUS 2`
2. that stands before it, if each bus is followed by its currents
3. that has its number, if there are as many currents as buses
4. that gives its measured power
5. whose angle it keeps much closer to than to any other's
6. that is the first live one, unless its power factor would be unusual there and clearly better at another
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from modewatch.model.block import Complexes, Floats
from modewatch.naming.phases import without_kind
from modewatch.naming.phasors import PhasorChannel
from modewatch.naming.powers import ratio_to
from modewatch.naming.traits import middle
from modewatch.naming.words import words

COUPLED_DEG = 1.0  # buses whose angles stay this close are coupled, and either will do
FEWEST_ROWS = 8  # to see how an angle moves
STEADIER = 3.0  # times: a current keeps so much closer to its own voltage's angle than to a stranger's
# A power factor is seldom under 0.8, and a transformer between two buses turns the angle by 30°.
USUAL_LAG_DEG, NEARER_DEG = 37.0, 20.0
_KIND_WORDS = {"v", "u", "i", "va", "ia", "voltage", "current", "pos"}


def bus_by_name(
    current: PhasorChannel, voltages: Sequence[PhasorChannel], is_one_each: bool
) -> PhasorChannel | None:
    """The voltage whose name is in the current's. With one current for each bus, a number will do."""
    own, stem = words(current.terminal), without_kind(current.terminal)
    if alike := [voltage for voltage in voltages if stem and without_kind(voltage.terminal) == stem]:
        return alike[0]
    names = [words(voltage.terminal) for voltage in voltages]
    shared = set.intersection(*map(set, names)) | _KIND_WORDS
    found = []
    for voltage, name in zip(voltages, names, strict=True):
        marks = [word for word in name if word not in shared]
        if not marks:
            continue
        at = name.index(marks[0])
        is_telling = is_one_each or not all(word.isdecimal() and len(word) < 3 for word in marks)
        with_word = name[max(at - 1, 0) : at + 1]  # BUS 2, and not just 2
        is_spelt = at > 0 and with_word in set[tuple[str, ...]](pairwise(own))
        if is_spelt or (is_telling and set(marks) <= set(own)):
            found.append((is_spelt, voltage))
    spelt = [voltage for is_spelt, voltage in found if is_spelt] or [voltage for _, voltage in found]
    return spelt[0] if len(spelt) == 1 else None


def bus_by_order(column: int, voltages: Sequence[int], currents: Sequence[int]) -> int | None:
    """Where each voltage is followed by some currents: the place in `voltages` of the one before this."""
    owners = {own: max((at for at in voltages if at < own), default=None) for own in currents}
    if set(owners.values()) != set(voltages):
        return None
    return voltages.index(owner) if (owner := owners.get(column)) is not None else None


def bus_by_samples(current: Complexes, voltages: Complexes, power: Floats | None) -> tuple[int, bool]:
    """The likeliest of the voltages (rows × buses), and whether another stays possible and would matter."""
    live = np.flatnonzero((np.abs(voltages) > 0).any(axis=0))
    rows = (np.abs(current) > 0) & (np.abs(voltages[:, live]) > 0).all(axis=1)
    if len(live) < 2 or not rows.any():
        return 0, False
    flows = voltages[rows][:, live] * current[rows, None].conj()
    if np.abs(np.angle(flows / flows[:, :1], deg=True)).max() < COUPLED_DEG:
        return 0, False
    if power is not None:
        matching = [at for at, flow in zip(live, flows.T, strict=True) if ratio_to(power[rows], flow, "p")]
        if len(matching) == 1:
            return int(matching[0]), False
    directions = (flows / np.abs(flows)).mean(axis=0)
    wanders = np.array([middle(own) for own in np.abs(np.angle(flows / directions, deg=True)).T])
    steadiest, second = np.argsort(wanders)[:2]
    if len(flows) >= FEWEST_ROWS and wanders[second] > max(STEADIER * wanders[steadiest], COUPLED_DEG):
        return int(live[steadiest]), False
    lags = np.degrees(np.arcsin(np.abs(np.sin(np.angle(directions)))))  # out of the station, or into it
    is_far = lags[0] > max(USUAL_LAG_DEG, lags.min() + NEARER_DEG)
    return int(live[lags.argmin()]) if is_far else 0, True
