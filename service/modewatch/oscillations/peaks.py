"""Is something swinging? Narrow peaks in any signal's spectrum."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy import fft

from modewatch.conditioning.buffers import SignalBuffers
from modewatch.conditioning.ring import Singles
from modewatch.model.block import Floats, Ints
from modewatch.oscillations.narrowband import phasors

LOWEST_HZ = 0.045  # slower swings are the work of secondary control
MIN_CYCLES = 3
FLOOR_BINS = 12  # the floor is the median of a run of this many bins on either side
CLEAR_BINS = 3  # beside the peak, which the window smears it over
MAX_PEAKS = 40
# The more signals and bins are searched, the higher noise alone reaches. On white noise one bin in
# 25,000 stands 14 dB over its floor, and ten times fewer for each 1.7 dB more.
NOISE_DB, NOISE_BINS, NOISE_DB_PER_DECADE = 14.0, 25_000, 1.7
FALSE_PEAKS = 0.01  # in one search
# The rounding inside real PMUs makes peaks of its own under these.
FAINTEST_HZ, FAINTEST_SHARE = 3e-4, 1e-4


class Search(NamedTuple):
    """One spectrum to look in. A peak needs `least_db` over its floor, and more among many signals."""

    window_s: float
    slow: bool
    highest_hz: float
    least_db: float


LONGEST_S = 240.0
PROMPT = (Search(20, False, np.inf, 17), Search(60, True, 0.3, 16))
THOROUGH = (*PROMPT, Search(60, False, np.inf, 16), Search(LONGEST_S, True, np.inf, 14))


class Peak(NamedTuple):
    """A frequency that stands out of a spectrum."""

    frequency_hz: float
    signal: int
    """Where it stands out most."""
    contrast_db: float
    """Over the floor around it."""
    window_s: float


def find_peaks(
    buffers: SignalBuffers, searches: Sequence[Search], lowest_hz: float = LOWEST_HZ
) -> list[Peak]:
    """From the strongest down. One swing may give a peak in each search."""
    faintest = np.where(
        buffers.signals.in_hertz, FAINTEST_HZ, FAINTEST_SHARE * np.nan_to_num(np.abs(buffers.levels))
    )
    peaks: list[Peak] = []
    for search in searches:
        if buffers.clock_s < search.window_s / 2:
            continue
        samples = (buffers.slow_since if search.slow else buffers.full_since)(search.window_s)
        rate_hz = buffers.slow_hz if search.slow else buffers.rate_hz
        for peak in _search(samples, rate_hz, search, lowest_hz, faintest):
            true_hz = (
                unaliased_hz(buffers, peak.frequency_hz, peak.signal) if search.slow else peak.frequency_hz
            )
            peaks.append(peak._replace(frequency_hz=true_hz))
    return sorted(peaks, key=lambda peak: -peak.contrast_db)[:MAX_PEAKS]


def unaliased_hz(buffers: SignalBuffers, frequency_hz: float, signal: int) -> float:
    """Of all frequencies that show at this one in the slow ring, that which puts the most there."""
    folds = np.arange(1, buffers.factor // 2 + 1) * buffers.slow_hz
    images = [hz for hz in [*(folds - frequency_hz), *(folds + frequency_hz)] if hz < buffers.rate_hz / 2]
    if not images:
        return frequency_hz
    samples = buffers.full_since(np.inf)[:, [signal]]

    def share(hz: float) -> float:
        return float(
            np.nan_to_num(abs(phasors(samples, hz, buffers.rate_hz)[0] / buffers.gain(hz, slow=True)))
        )

    return float(max([frequency_hz, *images], key=share))


def power_spectrum(samples: Singles) -> Singles:
    """Signals × bins, of the steps under a Hann window. Zero for a signal with many gaps."""
    return np.abs(fft.rfft(_tapered_steps(np.ascontiguousarray(samples)), overwrite_x=True)) ** 2


def noise_db(bins: int) -> float:
    """The contrast that noise alone seldom reaches in any of so many bins.

    >>> round(noise_db(250)), round(noise_db(750_000))
    (14, 20)
    """
    return NOISE_DB + NOISE_DB_PER_DECADE * math.log10(bins / NOISE_BINS / FALSE_PEAKS)


def _search(
    samples: Singles, rate_hz: float, search: Search, lowest_hz: float, faintest: Floats
) -> list[Peak]:
    window_s = len(samples) / rate_hz
    if len(samples) < 3 * FLOOR_BINS:
        return []
    power = power_spectrum(samples)
    bins = max(MIN_CYCLES, round(lowest_hz * window_s)), int(min(search.highest_hz, rate_hz / 2) * window_s)
    least_db = max(search.least_db, noise_db(len(power) * max(bins[1] - bins[0], 1)))
    contrasts, signals = _contrasts(power, *bins, 10 ** (least_db / 10), faintest * len(samples) / 4)
    peaks = []
    for index in np.flatnonzero(contrasts):
        if contrasts[index] == contrasts[max(index - 2, 0) : index + 3].max():
            left, centre, right = np.log(power[signals[index], index - 1 : index + 2] + 1e-37).tolist()
            offset = (left - right) / (2 * (left - 2 * centre + right) - 1e-9)
            contrast_db = 10 * float(np.log10(contrasts[index]))
            peaks.append(
                Peak(float(index + offset) / window_s, int(signals[index]), contrast_db, search.window_s)
            )
    return peaks


@njit(cache=True, nogil=True)
def _tapered_steps(samples: Singles) -> Singles:
    rows, signals = samples.shape
    taper = (0.5 - 0.5 * np.cos(2 * np.pi * np.arange(rows) / rows)).astype(np.float32)
    out, missing = np.zeros((signals, rows), np.float32), np.zeros(signals)
    for first in range(1, rows, 64):  # in tiles, which stay in the cache
        for c in range(signals):
            for k in range(first, min(first + 64, rows)):
                step = samples[k, c] - samples[k - 1, c]
                if np.isnan(step):
                    missing[c] += 1
                else:
                    out[c, k] = step * taper[k]
    out[missing > 0.3 * rows] = 0
    return out


@njit(cache=True, nogil=True)
def _contrasts(power: Singles, first: int, last: int, least: float, sizes: Floats) -> tuple[Floats, Ints]:
    """For each bin, the most that a peak there stands over its floor in any signal, if over `least`.

    A peak also needs its signal's `sizes`, once the steps are undone.
    """
    bins = power.shape[1]
    contrasts, signals = np.zeros(bins), np.zeros(bins, np.int64)
    gain = 2 * np.sin(np.pi / 2 * np.arange(bins) / (bins - 1))
    for signal, row in enumerate(power):
        for k in range(first, min(last + 1, bins - 1)):
            if row[k] < (sizes[signal] * gain[k]) ** 2 or row[k] <= row[k - 1] or row[k] < row[k + 1]:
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
