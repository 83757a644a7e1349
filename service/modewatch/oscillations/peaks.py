"""Is something swinging? Narrow peaks in any signal's spectrum."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from modewatch.conditioning.buffers import FULL_S, SignalBuffers
from modewatch.conditioning.ring import Singles
from modewatch.kernels import kernel
from modewatch.model.block import Floats, Ints
from modewatch.oscillations.liveliest import liveliest
from modewatch.oscillations.narrowband import median

MIN_CYCLES = 3
FLOOR_BINS = 12  # the floor is the median of a run of this many bins on either side
CLEAR_BINS = 3  # beside the peak, which the window smears it over
MAX_PEAKS = 40
HANN_POWER = 3 / 8  # of the power that no window would leave
CACHED_SAMPLES = 2**16  # so many are transformed at once, and stay in the processor's cache meanwhile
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
THOROUGH = (*PROMPT, Search(FULL_S, False, np.inf, 15), Search(LONGEST_S, True, np.inf, 14))


class Peak(NamedTuple):
    """A frequency that stands out of a spectrum."""

    frequency_hz: float
    signal: int
    """Where it stands out most."""
    contrast_db: float
    """Over the floor around it."""
    window_s: float
    harmonics: tuple[int, ...] = ()


def find_peaks(buffers: SignalBuffers, searches: Sequence[Search]) -> list[Peak]:
    """From the strongest down. One swing may give a peak in each search."""
    faintest = np.where(
        buffers.signals.in_hertz, FAINTEST_HZ, FAINTEST_SHARE * np.fmax(np.abs(buffers.levels), 0)
    )
    everywhere, peaks = np.arange(len(faintest)), list[Peak]()
    lively = liveliest(buffers, everywhere, with_turns=True)
    if len(lively) < len(everywhere):
        searches = (*searches, searches[0]._replace(slow=True))
    for search in searches:
        if buffers.clock_s < search.window_s / 2:
            continue
        samples = (buffers.slow_since if search.slow else buffers.full_since)(search.window_s)
        rate_hz, signals = (buffers.slow_hz, everywhere) if search.slow else (buffers.rate_hz, lively)
        samples = samples if len(signals) == len(everywhere) else samples.take(signals, axis=1)
        peaks += [
            peak._replace(signal=int(signals[peak.signal]))
            for peak in _search(samples, rate_hz, search, faintest[signals])
            if not search.slow or buffers.shows_slowly(peak.frequency_hz)
        ]
    return sorted(peaks, key=lambda peak: -peak.contrast_db)[:MAX_PEAKS]


def power_spectrum(samples: Singles) -> Singles:
    """Signals × bins, of the steps under a Hann window. Zero for a signal with many gaps."""
    samples = np.ascontiguousarray(samples)
    power = np.empty((samples.shape[1], len(samples) // 2 + 1), np.float32)
    taper, at_once = _hann(len(samples)), max(CACHED_SAMPLES // len(samples), 16)
    for first in range(0, len(power), at_once):
        own = power[first : first + at_once]
        _squares(fft.rfft(_tapered_steps(samples, first, len(own), taper), axis=0, overwrite_x=True), own)
    return power


@lru_cache(maxsize=16)
def _hann(rows: int) -> Singles:
    return (0.5 - 0.5 * np.cos(2 * np.pi * np.arange(rows) / rows)).astype(np.float32)


def noise_db(bins: int) -> float:
    """The contrast that noise alone seldom reaches in any of so many bins.

    >>> round(noise_db(250)), round(noise_db(750_000))
    (14, 20)
    """
    return NOISE_DB + NOISE_DB_PER_DECADE * math.log10(bins / NOISE_BINS / FALSE_PEAKS)


def _search(samples: Singles, rate_hz: float, search: Search, faintest: Floats) -> list[Peak]:
    window_s = len(samples) / rate_hz
    if len(samples) < 3 * FLOOR_BINS:
        return []
    power = power_spectrum(samples)
    bins = MIN_CYCLES, int(min(search.highest_hz, rate_hz / 2) * window_s)
    least_db = max(search.least_db, noise_db(len(power) * max(bins[1] - bins[0], 1)))
    contrasts, signals = _contrasts(power, *bins, 10 ** (least_db / 10), faintest * len(samples) / 4)
    peaks = []
    for index in contrasts.nonzero()[0].tolist():
        if contrasts[index] == contrasts[max(index - 2, 0) : index + 3].max():
            left, centre, right = np.log(power[signals[index], index - 1 : index + 2] + 1e-37).tolist()
            offset = (left - right) / (2 * (left - 2 * centre + right) - 1e-9)
            contrast_db = 10 * float(np.log10(contrasts[index]))
            peaks.append(
                Peak(float(index + offset) / window_s, int(signals[index]), contrast_db, search.window_s)
            )
    return peaks


@kernel("f4[:, ::1], i8, i8, f4[::1]")
def _tapered_steps(samples: Singles, first: int, signals: int, taper: Singles) -> Singles:
    """Of so many columns from the `first` on."""
    rows = len(samples)
    out, missing = np.empty((rows, signals), np.float32), np.empty(signals, np.int32)
    for c in range(signals):
        out[0, c], missing[c] = 0, 0
    for k in range(1, rows):
        for c in range(signals):
            column = np.uint64(first + c)  # unsigned, so that it needs no check for a negative index
            step = samples[k, column] - samples[k - 1, column]
            out[k, c] = np.float32(0) if np.isnan(step) else step * taper[k]
            missing[c] += np.isnan(step)
    for c in range(signals):
        for k in range(rows if missing[c] > 0.3 * rows else 0):
            out[k, c] = 0
    return out


@kernel("c8[:, ::1], f4[:, ::1]")
def _squares(spectra: NDArray[np.complex64], power: Singles) -> None:
    for c in range(len(power)):
        for k in range(len(spectra)):
            power[c, k] = spectra[k, c].real * spectra[k, c].real + spectra[k, c].imag * spectra[k, c].imag


@kernel("f4[:, ::1], i8, i8, f8, f8[::1]")
def _contrasts(power: Singles, first: int, last: int, least: float, sizes: Floats) -> tuple[Floats, Ints]:
    """For each bin, the most that a peak there stands over its floor in any signal, if over `least`.

    A peak also needs its signal's `sizes`, once the steps are undone.
    """
    bins, reach = power.shape[1], CLEAR_BINS + FLOOR_BINS
    end = min(last + 1, bins - 1)
    contrasts, signals, floor = np.empty(bins), np.empty(bins, np.int64), np.empty(2 * FLOOR_BINS)
    scaled, quiet = np.empty(bins + 2 * reach, np.float32), np.empty(bins, np.int32)
    for k in range(bins):
        contrasts[k], signals[k] = 0, 0
    for k in range(len(scaled)):
        scaled[k] = np.inf
    for signal in range(len(power)):
        # Counting the neighbours that are quiet enough is cheaper than a median, and rules out nearly all.
        for k in range(1, min(end + reach, bins)):
            scaled[reach + k] = power[signal, k] * least
        for k in range(end):
            count = np.int32(0)
            for near in range(FLOOR_BINS):
                count += np.int32(scaled[k + near] <= power[signal, k])
                count += np.int32(scaled[k + 2 * reach - near] <= power[signal, k])
            quiet[k] = count
        for k in range(first, end):
            if quiet[k] < FLOOR_BINS // 2:  # at either end of the spectrum, one side is all there is
                continue
            peak, least_size = power[signal, k], sizes[signal] * 2 * np.sin(np.pi / 2 * k / (bins - 1))
            if peak < least_size**2 or peak <= power[signal, k - 1] or peak < power[signal, k + 1]:
                continue
            known = 0
            for near in range(max(k - reach, 1), min(k + reach + 1, bins)):
                if abs(near - k) > CLEAR_BINS:
                    floor[known], known = power[signal, near], known + 1
            contrast = peak / (median(floor, known) + 1e-12 * peak)
            if contrast > max(contrasts[k], least):
                contrasts[k], signals[k] = contrast, signal
    return contrasts, signals
