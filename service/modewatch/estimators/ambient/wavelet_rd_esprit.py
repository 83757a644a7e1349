"""Random decrement and ESPRIT on a signal's largest wavelet coefficients (Rai 2017, chapter 4).

Equation 4.5 takes off next to nothing. It keeps `σ · sqrt(2 ln n) · 0.683 n` of the n coefficients, so it
keeps more as the noise σ grows, and all of them once σ is about a third of the signal's deviation.
"""

import numpy as np

from modewatch.estimators.ambient.decrement import without_trend
from modewatch.estimators.ambient.rd_esprit import signature_poles
from modewatch.estimators.poles import Poles
from modewatch.estimators.wavelets import decomposed, recomposed
from modewatch.model.block import Floats
from modewatch.model.errors import InputError

KEPT_SHARE = 0.683  # eq. 4.5
MAX_THRESHOLD = 5  # VisuShrink's, for the longest stretch. No noise stands higher


def fit(
    samples: Floats, rate_hz: float, *, order: int | None = None, threshold: float | None = None
) -> Poles:
    """`threshold`, in deviations of the noise, replaces Rai's count of the coefficients to keep."""
    if threshold is not None and not 0 <= threshold <= MAX_THRESHOLD:
        raise InputError(f"threshold {threshold} is out of range: give 0 to {MAX_THRESHOLD}, or leave it out")
    recovered = [denoised(column, threshold) for column in without_trend(samples).T]
    return signature_poles(np.column_stack(recovered), rate_hz, order)


def denoised(series: Floats, threshold: float | None = None) -> Floats:
    """Keeps the n_TH largest coefficients (eq. 4.5), and then more while they stand above the noise (4.6).

    Equation 4.5 multiplies a count by σ, so the signal needs a fixed size: here a deviation of 1.
    """
    levels = decomposed(series)
    sizes = np.abs(np.concatenate(levels))
    # Of the three finest levels, the quietest is the one least likely to hold a mode.
    noise = min(np.median(np.abs(level)) for level in levels[-3:]) / 0.6745
    if threshold is None:
        share = noise / (series.std() or 1.0) * np.sqrt(2 * np.log(len(sizes))) * KEPT_SHARE
        least = min(noise, np.quantile(sizes, max(1 - share, 0)))
    else:
        least = threshold * noise
    kept = [np.where(np.abs(level) >= least, level, 0) for level in levels]
    return recomposed(kept)[: len(series)]
