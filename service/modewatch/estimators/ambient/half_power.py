"""Damping from the half-power width of a peak in Welch's spectrum (Bengtsson 2011, section 5.3).

Long segments leave a peak ragged, and short ones widen it. Each peak is measured with the shortest
segments that resolve it, and what their window adds is taken off.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import find_peaks, peak_widths

from modewatch.estimators.poles import Poles
from modewatch.model.block import Floats

SHORTEST = 32
LONGEST = 2048
PADDING = 8
RAGGED_STDS = 4.0  # a peak that stands out less is the spectrum's own scatter
WINDOW_BINS = 1.44  # the width of a pure line under Hann's window
RESOLVED_BINS = 2.5


def fit(samples: Floats, rate_hz: float) -> Poles:
    return Poles(np.array([pole for series in samples.T for pole in peaks(series, rate_hz)], dtype=complex))


def peaks(series: Floats, rate_hz: float) -> list[complex]:
    lengths = np.geomspace(SHORTEST, min(len(series) // 4, LONGEST), 10).astype(int)
    poles: list[complex] = []
    for length in lengths:
        # Not SciPy's welch, which loops over the segments in Python.
        segments = sliding_window_view(series, length)[:: length // 4] * np.hanning(length)
        power = np.mean(np.abs(np.fft.rfft(segments, PADDING * length)) ** 2, axis=0) + 1e-300
        ragged = RAGGED_STDS * np.sqrt(length / len(series))
        tops = find_peaks(np.log(power), prominence=max(np.log(2), ragged))[0]
        whole = (power[tops], np.zeros_like(tops), np.full_like(tops, len(power) - 1))
        widths, _, lower, upper = peak_widths(power, tops, 0.5, whole)
        for width, centre in zip(widths, (lower + upper) / 2, strict=True):
            bin_rad_s = 2 * np.pi * rate_hz / (PADDING * length)
            pole = bin_rad_s * complex(-own_width(width) / 2, centre)  # eq. 5.9
            resolved = width >= RESOLVED_BINS * PADDING or length == lengths[-1]
            if resolved and all(
                abs(pole.imag - other.imag) > -other.real for other in poles if is_sharp(other)
            ):
                poles.append(pole)
    return poles


def own_width(width: float) -> float:
    """Of a resonance, from its width under a nearly Gaussian window (Whiting's rule for a Voigt line)."""
    return max(width - (WINDOW_BINS * PADDING) ** 2 / width, 0)


def is_sharp(pole: complex) -> bool:
    """A wider hump may be several peaks that longer segments will part."""
    return -pole.real < 0.15 * pole.imag
