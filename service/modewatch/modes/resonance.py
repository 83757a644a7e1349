"""A mode needs a peak: whether the spectrum shows a resonance where a model has put a pole, and how wide."""

import numpy as np

from modewatch.kernels import REORDERED, kernel
from modewatch.model.block import Floats

BAND = (0.6, 1.6)  # times the mode's frequency
GROUPS = 48  # of neighbouring bins
POWER_LAWS = (-4.0, -2.0, 0.0, 2.0, 4.0)  # no sum of these has a peak
STEPS = 40
# Data that was filtered or interpolated ends in a cliff, whose edge fits a resonance too.
SIDES, CLIFF = (0.9, 1.25), 3e-3
RATIOS = np.geomspace(0.003, 0.25, 16)  # the damping ratios that a peak's width is tried at
SHIFTS = (-0.4, 0.0, 0.4)  # of its centre, in half widths
DRIVES = (2.0, 4.0)  # the power laws that a resonance's steps follow, in an angle and in a frequency


def peak_nats(power: Floats, bin_hz: float, s: complex) -> float:
    """The gain in Whittle's log-likelihood from that pole's resonance, over a floor of power laws."""
    centre, first, last = _band(power, bin_hz, s)
    if last - first < 2 * len(POWER_LAWS) or not power[first:last].any():
        return 0.0
    below, above = power[first : round(SIDES[0] * centre)], power[round(SIDES[1] * centre) : last]
    if (
        len(above)
        and len(below)
        and np.sort(above)[len(above) // 2] < CLIFF * np.sort(below)[len(below) // 2]
    ):
        return 0.0
    half_width = max(abs(s.real) / (2 * np.pi) / bin_hz, 1.0)
    return _gain(power[first:last] / power[first:last].mean(), first, centre, half_width)


def peak_decay(power: Floats, bin_hz: float, s: complex) -> tuple[float, float]:
    """The decay rate that the width of that pole's peak gives, and its standard deviation.

    Each of the RATIOS counts by Whittle's likelihood, over the floor that suits it best.
    """
    centre, first, last = _band(power, bin_hz, s)
    bins = np.arange(first, last)
    seen, places = power[bins] / power[bins].mean(), bins / centre
    centres = centre * (1 + np.multiply(SHIFTS, s.real / s.imag))
    w = 2 * np.pi * (RATIOS[:, None, None] * centre + 1j * (bins - centres[:, None])).reshape(-1, len(bins))
    peaks = (1 / w - (1 - np.exp(-w)) / w**2).real  # as a window of this length shows a resonance
    peaks /= peaks.max(axis=1, keepdims=True) * (1 + places) ** 2 / 4
    floors, drives = places ** np.c_[list(POWER_LAWS)], places ** np.c_[list(DRIVES)]
    levels, heights = np.full((len(w), len(floors)), 0.1), np.full((len(w), len(drives)), 2.0)
    for _ in range(STEPS):
        model = levels @ floors + heights @ drives * peaks + 1e-12
        raising, lowering = seen / model**2, 1 / model
        levels *= raising @ floors.T / (lowering @ floors.T)
        heights *= raising * peaks @ drives.T / (lowering * peaks @ drives.T)
    misfits = (np.log(model) + seen / model).sum(axis=1).reshape(len(RATIOS), -1).min(axis=1)
    weights, decays = np.exp(misfits.min() - misfits), RATIOS * s.imag
    mean = np.average(decays, weights=weights)
    return float(mean), float(np.sqrt(np.average((decays - mean) ** 2, weights=weights)))


def _band(power: Floats, bin_hz: float, s: complex) -> tuple[float, int, int]:
    """In bins: the pole's frequency, and the start and the end of the BAND around it."""
    centre = s.imag / (2 * np.pi) / bin_hz
    return centre, max(round(BAND[0] * centre), 1), min(round(BAND[1] * centre), len(power))


@kernel("f8[::1], i8, f8, f8", fastmath=REORDERED)
def _gain(power: Floats, first: int, centre: float, half_width: float) -> float:
    count = min(GROUPS, len(power))
    bins, seen, terms = np.empty(count), np.empty(count), np.empty((count, len(POWER_LAWS) + 1))
    for group in range(count):
        bins[group] = seen[group] = terms[group, -1] = 0
    for k in range(len(power)):
        group = k * count // len(power)
        bins[group] += 1
        seen[group] += power[k]
        terms[group, -1] += 1 / (1 + ((first + k - centre) / half_width) ** 2)
    for group in range(count):
        place = (first + (group + 0.5) * len(power) / count) / centre
        for term in range(len(POWER_LAWS)):
            terms[group, term] = place ** POWER_LAWS[term]
        terms[group, -1] /= bins[group]
    misfits = np.empty(2)
    for with_peak in range(2):
        size = len(POWER_LAWS) + with_peak
        heights, up, down = np.empty(size), np.empty(size), np.empty(size)
        for term in range(size):
            heights[term], up[term], down[term] = 1 / size, 0, 0
        misfits[with_peak] = 0
        for step in range(STEPS):  # multiplicative steps, which keep every height above zero
            for group in range(count):
                model = 1e-12
                for term in range(size):
                    model += heights[term] * terms[group, term]
                if step == STEPS - 1:
                    misfits[with_peak] += bins[group] * np.log(model) + seen[group] / model
                raising, lowering = seen[group] / model**2, bins[group] / model
                for term in range(size):
                    up[term] += terms[group, term] * raising
                    down[term] += terms[group, term] * lowering
            for term in range(size):
                heights[term], up[term], down[term] = heights[term] * up[term] / down[term], 0, 0
    return misfits[0] - misfits[1]
