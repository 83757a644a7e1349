"""Which true frequencies a fast swing may stand for.

A PMU folds what is faster than half its rate, so PMUs of two rates can show one swing at two frequencies.
The slower one's samples reach the monitor joined up by straight lines. Those leave a faint copy of the swing,
whose frequency tells that PMU's own rate.
"""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np

from modewatch.alignment.rate import USUAL_RATES_HZ
from modewatch.conditioning.buffers import SignalBuffers, Stretch
from modewatch.oscillations.harmonics import multiple
from modewatch.oscillations.narrowband import HOLD_S, alias_hz
from modewatch.oscillations.oscillation import OWN, Oscillation
from modewatch.oscillations.probing import probe

MACHINES_UP_TO_HZ = 2.5  # no swing between machines is faster, and a slower one is taken as it reads
PHASORS_UP_TO_HZ = 60.0  # a phasor is worked out from a cycle or more, and shows nothing faster
SAME_HZ = 1 / HOLD_S  # how well a swing's frequency is known
MOST_STATIONS = 12  # whose rates are looked at
SEEN_DB = 20.0  # over the spectrum beside it, which noise reaches at no station
COPY_WITHIN = 2.0  # of the size that straight lines give it: two copies can fold onto each other


def folds_hz(seen_hz: float, rate_hz: float, up_to_hz: float = PHASORS_UP_TO_HZ) -> list[float]:
    """The frequencies that read as this one at that rate.

    >>> folds_hz(8, 30)
    [8, 22, 38, 52]
    """
    wholes = range(math.ceil(up_to_hz / rate_hz) + 1)
    folds = {abs(whole * rate_hz + sign * seen_hz) for whole in wholes for sign in (-1, 1)}
    return sorted(fold for fold in folds if fold <= max(up_to_hz, seen_hz))


def unfolded(living: list[Oscillation], buffers: SignalBuffers) -> list[Oscillation]:
    """Gives each fast swing its possible frequencies, and sets aside those that are only another's folds."""
    living = sorted(living, key=lambda own: (not own.id, -own.concern))
    measured = [place for place, own in enumerate(living) if own.stage in OWN and own.latest]
    large = [
        place
        for place in measured
        if living[place].frequency_hz > MACHINES_UP_TO_HZ and (living[place].id or living[place].concern >= 1)
    ]
    pairs = [
        (first, second)
        for first, second in combinations(measured, 2)
        if first in large and _may_pair(living[first], living[second])
    ]
    rates = {place: _own_rates_hz(living[place].frequency_hz, buffers) for place in set(large).union(*pairs)}
    for place, own_rates in rates.items():
        # Once it has faded, what was known of it stays.
        if own_rates and living[place].frequency_hz > MACHINES_UP_TO_HZ:
            folds = [folds_hz(living[place].frequency_hz, rate_hz) for rate_hz in set(own_rates.values())]
            living[place] = replace(living[place], possible_hz=_common(*folds))
    for first, second in pairs:
        own, other = living[first], living[second]
        if not (rates[first] and rates[second]):
            continue
        if _is_copy(other, rates[second], own, rates[first], buffers):
            living[second] = replace(other, id="", grades={}).after("explained")
        elif own.stage != "derived" and (shared := _common(own.possible_hz, other.possible_hz)):
            living[first] = replace(own, possible_hz=shared)
            living[second] = replace(other, id="", grades={}).after("explained")
    return living


def _may_pair(first: Oscillation, second: Oscillation) -> bool:
    """Rates are whole numbers, and so is the sum or the difference of two folds of one swing."""
    both_hz = first.frequency_hz + second.frequency_hz, first.frequency_hz - second.frequency_hz
    return any(abs(math.remainder(own_hz, 1)) < SAME_HZ for own_hz in both_hz)


def _common(*lists_hz: list[float] | tuple[float, ...]) -> tuple[float, ...]:
    first, *others = lists_hz
    return tuple(hz for hz in first if all(any(abs(hz - own) < SAME_HZ for own in other) for other in others))


def _is_copy(
    copy: Oscillation,
    copys_rates: dict[str, float],
    swing: Oscillation,
    rates: dict[str, float],
    buffers: SignalBuffers,
) -> bool:
    """Whether it shows only where straight lines would copy the swing to its frequency."""

    def copies_hz(station: str) -> list[float]:
        folds = folds_hz(swing.frequency_hz, rates.get(station, buffers.rate_hz), 2 * buffers.rate_hz)
        return [alias_hz(fold_hz, buffers.rate_hz) for fold_hz in folds]

    is_placed = all(_common([copy.frequency_hz], copies_hz(station)) for station in copys_rates)
    return is_placed and copy.concern < swing.concern


def _own_rates_hz(frequency_hz: float, buffers: SignalBuffers) -> dict[str, float]:
    """By station, of those where the swing is clearest."""
    whole = buffers.stretch(frequency_hz, HOLD_S)
    swing, clearest = probe(whole, frequency_hz), dict[str, int]()
    for signal in np.argsort(-np.nan_to_num(swing.contrast_db))[: MOST_STATIONS**2].tolist():
        is_seen = swing.contrast_db[signal] >= SEEN_DB and not buffers.signals.angles[signal]
        if is_seen and len(clearest) < MOST_STATIONS:
            clearest.setdefault(str(buffers.signals.stations[signal]), signal)
    signals, rates_hz = list(clearest.values()), np.full(len(clearest), buffers.rate_hz)
    # Twice a PMU's rate fits too, so the lowest comes last.
    for rate_hz in USUAL_RATES_HZ[2 * frequency_hz < USUAL_RATES_HZ][::-1].tolist():
        copy_hz = alias_hz(rate_hz - frequency_hz, buffers.rate_hz)
        is_apart = copy_hz > MACHINES_UP_TO_HZ and not multiple(frequency_hz, copy_hz)
        if signals and rate_hz < buffers.rate_hz and is_apart:
            copies = probe(Stretch(whole.samples[:, signals], whole.rate_hz, 1), copy_hz).sizes
            expected = swing.sizes[signals] * (frequency_hz / (rate_hz - frequency_hz)) ** 2
            rates_hz[(copies > expected / COPY_WITHIN) & (copies < expected * COPY_WITHIN)] = rate_hz
    return dict(zip(clearest, rates_hz.tolist(), strict=True))
