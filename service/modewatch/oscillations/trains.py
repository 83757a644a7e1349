"""Slow trains of pulses. Their size is spread over so many harmonics that no single peak stands out."""

import math
from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy import fft

from modewatch.conditioning.buffers import SignalBuffers
from modewatch.model.block import Floats
from modewatch.oscillations.images import lost_shares
from modewatch.oscillations.levels import Scales
from modewatch.oscillations.narrowband import HOLD_CYCLES, TINY, steps
from modewatch.oscillations.peaks import LONGEST_S, Peak
from modewatch.oscillations.probing import CLEAR_DB

NUMBERS = np.arange(1, 11)  # the harmonics that are looked for
BETWEEN = (-0.65, -0.5, -0.35, 0.35, 0.5, 0.65)  # of the way to the next harmonic, where the floor is taken
MIN_TEETH = 4  # noise gives so many clear ones in fewer than one search of a million
MOST_SIGNALS = 8  # those that move the most beside their levels
MOST_LOST = 0.1  # of a signal's samples. A pulse's edges are taken for spikes, so some always are
FINE = 4  # points of the spectrum in each bin

_CYCLES = np.arange(HOLD_CYCLES, 2 * HOLD_CYCLES, 1 / NUMBERS[-1])  # of each fundamental in a window
_PLACES = np.rint(FINE * _CYCLES[:, None] * np.add.outer([0, *BETWEEN], NUMBERS)[:, None]).astype(int)
_REACH = _PLACES.max()
_hanning = lru_cache(maxsize=16)(np.hanning)


def find_trains(buffers: SignalBuffers, scales: Scales) -> list[Peak]:
    """The best in each of three windows, which holds six to twelve of its periods."""
    windows_s = [window_s for window_s in LONGEST_S / np.array([4, 2, 1]) if window_s <= buffers.clock_s]
    if not windows_s:
        return []
    moves = steps(buffers.slow_since(windows_s[0])).std(axis=0) / scales.levels[0]
    signals = np.argsort(-np.nan_to_num(moves))[:MOST_SIGNALS]
    # Gaps in a rhythm make combs too.
    signals = signals[lost_shares(buffers, windows_s[0], signals) < MOST_LOST]
    if not len(signals):
        return []
    found = [_train(steps(buffers.slow_since(own)[:, signals]), own) for own in windows_s]
    return [peak._replace(signal=int(signals[peak.signal])) for peak in found if peak]


def _train(changes: Floats, window_s: float) -> Peak | None:
    spectra = fft.rfft(changes.T * _hanning(len(changes)), FINE * len(changes))[:, : _REACH + 1]
    power = np.ascontiguousarray((spectra.real**2 + spectra.imag**2).T)
    at_places = power.take(_PLACES, axis=0, mode="clip")
    ratios = (at_places[0] + TINY) / (at_places[1:].sum(axis=0) / len(BETWEEN) + TINY)
    if (ratios >= 10 ** (CLEAR_DB / 10)).sum(axis=1).max() < MIN_TEETH:  # as nearly always
        return None
    contrasts_db = 10 * np.log10(ratios.transpose(2, 0, 1))
    teeth = contrasts_db >= CLEAR_DB
    scores = (contrasts_db * teeth).sum(axis=-1)
    signal, best = np.unravel_index(scores.argmax(), scores.shape)
    numbers = NUMBERS[teeth[signal, best]].tolist()
    if len(numbers) < MIN_TEETH or numbers[0] > 2:
        return None
    # One tooth by chance must not make the harmonics of a faster train into those of this one.
    if any(math.gcd(*rest) > 1 for rest in combinations(numbers, len(numbers) - 1)):
        return None
    harmonics = tuple(number for number in numbers if number > 1)
    return Peak(
        float(_CYCLES[best] / window_s), int(signal), float(scores[signal, best]), window_s, harmonics
    )
