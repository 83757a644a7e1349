"""Narrow peaks in any signal's spectrum: what may be a forced oscillation."""

from typing import NamedTuple

import numpy as np
from numba import njit
from scipy import fft

from modewatch.conditioning.history import History
from modewatch.conditioning.ring import Singles
from modewatch.detection.narrowband import steps
from modewatch.model.block import Floats, Ints

LOWEST_HZ = 0.045
SHORT_S, LONG_S, SLOWEST_S = 20.0, 60.0, 200.0
MIN_CYCLES = 5.0
FLOOR_BINS = 12  # the floor is the median of a run of this many bins on either side
CLEAR_BINS = 3  # beside the peak, which the window smears it over
MAX_PEAKS = 40


class Peak(NamedTuple):
    frequency_hz: float
    signal: int
    """Where it stands out most."""
    contrast_db: float
    """Over the floor around it."""
    window_s: float


def find_peaks(history: History, least_db: float, slowest: bool) -> list[Peak]:
    """From the strongest down. Of two at one frequency, that of the longer window is kept."""
    peaks: list[Peak] = []
    searches = [(history.full_since(s), history.rate_hz, history.rate_hz / 2) for s in (LONG_S, SHORT_S)]
    if slowest and history.clock_s > LONG_S:
        # Faster lines alias in the slow ring, though hardly to frequencies this low.
        searches.insert(0, (history.slow_since(SLOWEST_S), history.slow_hz, 0.15))
    for samples, rate_hz, highest_hz in searches:
        for peak in _search(samples, rate_hz, highest_hz, least_db):
            if all(abs(peak.frequency_hz - p.frequency_hz) > 1.5 / peak.window_s for p in peaks):
                peaks.append(peak)
    return sorted(peaks, key=lambda peak: -peak.contrast_db)[:MAX_PEAKS]


def power_spectrum(samples: Singles) -> Singles:
    """Bins × signals, of the steps under a Hann window. Zero for a signal with many gaps."""
    taper = np.hanning(len(samples)).astype(np.float32)
    whole = np.isnan(samples).mean(axis=0) < 0.3
    spectrum = fft.rfft(steps(samples) * taper[:, None], axis=0)  # type: ignore[arg-type]
    return (spectrum.real**2 + spectrum.imag**2) * whole


def _search(samples: Singles, rate_hz: float, highest_hz: float, least_db: float) -> list[Peak]:
    window_s = len(samples) / rate_hz
    if window_s < 0.75 * SHORT_S or len(samples) < 3 * FLOOR_BINS:
        return []
    power = np.ascontiguousarray(power_spectrum(samples).T)
    first = int(max(MIN_CYCLES if window_s < LONG_S else 3, LOWEST_HZ * window_s))
    contrasts, signals = _contrasts(power, first, int(highest_hz * window_s), 10 ** (least_db / 10))
    peaks = []
    for index in np.flatnonzero(contrasts):
        if contrasts[index] == contrasts[max(index - 2, 0) : index + 3].max():
            left, centre, right = np.log(power[signals[index], index - 1 : index + 2] + 1e-37).tolist()
            offset = (left - right) / (2 * (left - 2 * centre + right) - 1e-9)
            contrast_db = 10 * float(np.log10(contrasts[index]))
            peaks.append(Peak(float(index + offset) / window_s, int(signals[index]), contrast_db, window_s))
    return peaks


@njit(cache=True, nogil=True)
def _contrasts(power: Singles, first: int, last: int, least: float) -> tuple[Floats, Ints]:
    """For each bin, the most that a peak there stands over its floor in any signal, if over `least`."""
    bins = power.shape[1]
    contrasts, signals = np.zeros(bins), np.zeros(bins, np.int64)
    for signal, row in enumerate(power):
        for k in range(first, min(last + 1, bins - 1)):
            if row[k] <= row[k - 1] or row[k] < row[k + 1]:
                continue
            below = row[max(k - CLEAR_BINS - FLOOR_BINS, 1) : max(k - CLEAR_BINS, 1)]
            above = row[k + CLEAR_BINS + 1 : k + CLEAR_BINS + 1 + FLOOR_BINS]
            quiet = 0  # counting is cheaper than a median, and rules out nearly every peak
            for side in (below, above):
                for value in side:
                    quiet += value * least < row[k]
            if 2 * quiet >= len(below) + len(above):
                contrast = row[k] / (np.median(np.concatenate((below, above))) + 1e-12 * row[k])
                if contrast > max(contrasts[k], least):
                    contrasts[k], signals[k] = contrast, signal
    return contrasts, signals
