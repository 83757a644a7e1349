"""Peak fitting (Lund 2023, section 2.5.5): a period from the peaks' times, a decay from their heights.

A filter first parts the modes, so they must lie well apart. Only its settled output is used, in which a
damped sinusoid keeps its pole.
"""

import numpy as np
from scipy.signal import fftconvolve, find_peaks, get_window

from modewatch.estimators.matrices import principal_axes
from modewatch.estimators.poles import Poles
from modewatch.estimators.preparing import detrended
from modewatch.model.block import Floats

FILTER_SHARE = 0.45  # of the stretch
MAX_FILTER = 120
WEAKEST_SHARE = 1e-3  # of the strongest line's power
FADED_SHARE = 0.1  # of the highest peak: lower ones are too much the noise's
MOST_MODES = 8


def fit(samples: Floats, rate_hz: float) -> Poles:
    swings = detrended(samples)
    steps = np.arange(min(round(FILTER_SHARE * len(swings)), MAX_FILTER))
    taper = get_window(("kaiser", 5), len(steps), fftbins=False)
    poles: list[complex] = []
    for cycles in strongest_lines(swings):
        band_pass = taper * np.cos(2 * np.pi * cycles * (steps - steps.mean()))
        band_pass -= taper * band_pass.sum() / taper.sum()  # so that it stops an offset and a ramp
        alone = fftconvolve(swings, band_pass[:, None], "valid", axes=0)
        pole = from_peaks(alone @ principal_axes(alone.T @ alone)[1][:, 0])
        # A filter on a side lobe only finds the stronger neighbour again.
        if pole and all(abs(pole.imag - other.imag) > 2 * np.pi / len(swings) for other in poles):
            poles.append(pole)
    return Poles(np.array(poles, dtype=complex) * rate_hz)


def strongest_lines(swings: Floats) -> Floats:
    """In cycles a sample."""
    count = len(swings)
    fading = np.cos(np.linspace(0, np.pi / 2, count))[:, None] ** 2
    power = np.sum(np.abs(np.fft.rfft(swings * fading, 8 * count, axis=0)) ** 2, axis=1) + 1e-300
    lines = find_peaks(np.log(power), height=np.log(WEAKEST_SHARE * power.max()), prominence=np.log(2))[0]
    lines = lines[lines > 8 * 2]  # two cycles at least
    return lines[np.argsort(-power[lines])][:MOST_MODES] / (8 * count)


def from_peaks(swing: Floats) -> complex | None:
    """The pole, in 1/sample, from both the crests and the troughs (eq. 2.54 and 2.56)."""
    slopes = np.diff(swing)
    at = np.flatnonzero(slopes[:-1] * slopes[1:] < 0) + 1
    if len(at) < 4:
        return None
    # A cosine through three samples places a peak between them.
    before, middle, after = swing[at - 1], swing[at], swing[at + 1]
    turn = np.pi * (len(at) - 1) / (at[-1] - at[0])
    sine = (after - before) / (2 * max(np.sin(turn), 0.1))
    heights, times = np.hypot(middle, sine), at + np.arctan2(sine * np.sign(middle), np.abs(middle)) / turn
    faded = np.flatnonzero(heights < FADED_SHARE * heights.max())
    top = heights.argmax()
    kept = slice(faded[faded < top].max(initial=-1) + 1, faded[faded > top].min(initial=len(at)))
    heights, times = heights[kept], times[kept]
    if len(times) < 4:
        return None
    half_period = np.polyfit(np.arange(len(times)), times, 1, w=heights)[0]
    return complex(np.polyfit(times, np.log(heights), 1, w=heights)[0], np.pi / half_period)
