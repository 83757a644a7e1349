"""Narrow peaks in any signal's spectrum: what may be a forced oscillation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy import fft

from modewatch.conditioning.history import History
from modewatch.conditioning.ring import Singles
from modewatch.model.block import Flags, Floats, Ints

LOWEST_HZ = 0.045
SHORT_S, LONG_S, SLOWEST_S = 20.0, 60.0, 200.0
MIN_CYCLES = 5.0
FLOOR_BINS = 12  # the floor is the median of a run of this many bins on either side
CLEAR_BINS = 3  # beside the peak, which the window smears it over
MAX_PEAKS = 40
LEAST_AMPLITUDE = 0.5  # of the least swing of concern: the rounding inside real PMUs makes smaller lines


class Peak(NamedTuple):
    frequency_hz: float
    signal: int
    """Where it stands out most."""
    contrast_db: float
    """Over the floor around it."""
    window_s: float


def find_peaks(history: History, least_db: float, windows_s: Sequence[float]) -> list[Peak]:
    """From the strongest down. Of two at one frequency, that of the earlier window is kept."""
    peaks: list[Peak] = []
    for window_s in windows_s:
        # Faster lines alias in the slow ring, though hardly to frequencies this low.
        slow = window_s > LONG_S
        if slow and history.clock_s <= LONG_S:
            continue
        samples = history.slow_since(window_s) if slow else history.full_since(window_s)
        rate_hz = history.slow_hz if slow else history.rate_hz
        for peak in _search(samples, rate_hz, 0.15 if slow else rate_hz / 2, least_db, history):
            if all(abs(peak.frequency_hz - p.frequency_hz) > 1.5 / peak.window_s for p in peaks):
                peaks.append(peak)
    return sorted(peaks, key=lambda peak: -peak.contrast_db)[:MAX_PEAKS]


def power_spectrum(samples: Singles) -> Singles:
    """Signals × bins, of the steps under a Hann window. Zero for a signal with many gaps."""
    return np.abs(fft.rfft(_tapered_steps(np.ascontiguousarray(samples)), overwrite_x=True)) ** 2


def _search(
    samples: Singles, rate_hz: float, highest_hz: float, least_db: float, history: History
) -> list[Peak]:
    window_s = len(samples) / rate_hz
    if window_s < 0.75 * SHORT_S or len(samples) < 3 * FLOOR_BINS:
        return []
    power = power_spectrum(samples)
    first = int(max(MIN_CYCLES if window_s < LONG_S else 3, LOWEST_HZ * window_s))
    least = LEAST_AMPLITUDE * np.nan_to_num(history.least_swings) * len(samples) / 4
    bins = (first, int(highest_hz * window_s))
    contrasts, signals = _contrasts(
        power, *bins, 10 ** (least_db / 10), least, history.signals.angles, window_s
    )
    peaks = []
    for index in np.flatnonzero(contrasts):
        if contrasts[index] == contrasts[max(index - 2, 0) : index + 3].max():
            left, centre, right = np.log(power[signals[index], index - 1 : index + 2] + 1e-37).tolist()
            offset = (left - right) / (2 * (left - 2 * centre + right) - 1e-9)
            contrast_db = 10 * float(np.log10(contrasts[index]))
            peaks.append(Peak(float(index + offset) / window_s, int(signals[index]), contrast_db, window_s))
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
def _contrasts(
    power: Singles, first: int, last: int, least: float, sizes: Floats, angles: Flags, window_s: float
) -> tuple[Floats, Ints]:
    """For each bin, the most that a peak there stands over its floor in any signal, if over `least`.

    A peak also needs its signal's `sizes`, once the steps and an angle's rate of turn are undone.
    """
    bins = power.shape[1]
    contrasts, signals = np.zeros(bins), np.zeros(bins, np.int64)
    step_gain = 2 * np.sin(np.pi / 2 * np.arange(bins) / (bins - 1))
    turn_gain = step_gain * 2 * np.pi * np.arange(bins) / window_s / 360
    for signal, row in enumerate(power):
        gain = turn_gain if angles[signal] else step_gain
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
