"""Random decrement and ESPRIT on a signal's largest wavelet coefficients (Rai 2017, chapter 4)."""

import numpy as np
import pywt

from modewatch.estimators.ambient.decrement import without_trend
from modewatch.estimators.ambient.rd_esprit import signature_poles
from modewatch.estimators.poles import Poles
from modewatch.model.block import Floats
from modewatch.model.errors import InputError

KEPT_SHARE = 0.683  # eq. 4.5
MAX_THRESHOLD = 5  # VisuShrink's, for the longest stretch. No noise stands higher
# Beylkin's scaling filter, which PyWavelets lacks.
BEYLKIN = (
    *(0.099305765374, 0.424215360813, 0.699825214057, 0.449718251149, -0.110927598348, -0.264497231446),
    *(0.026900308804, 0.155538731877, -0.017520746267, -0.088543630623, 0.019679866044, 0.042916387274),
    *(-0.017460408696, -0.014365807969, 0.010040411845, 0.001484234782, -0.002736031626, 0.000640485329),
)
WAVELET = pywt.Wavelet("beylkin", filter_bank=pywt.orthogonal_filter_bank(BEYLKIN))


def fit(
    samples: Floats, rate_hz: float, *, order: int | None = None, threshold: float | None = None
) -> Poles:
    """`threshold`, in deviations of the noise, replaces Rai's count of the coefficients to keep."""
    if threshold is not None and not 0 <= threshold <= MAX_THRESHOLD:
        raise InputError(f"threshold {threshold} is out of range: give 0 to {MAX_THRESHOLD}, or leave it out")
    recovered = [denoised(one, threshold) for one in without_trend(samples).T]
    return signature_poles(np.column_stack(recovered), rate_hz, order)


def denoised(series: Floats, threshold: float | None = None) -> Floats:
    """Keeps the n_TH largest coefficients (eq. 4.5), and then more while they stand above the noise (4.6).

    Equation 4.5 multiplies a count by σ, so the signal needs a fixed size: here a deviation of 1.
    """
    levels = pywt.wavedec(series, WAVELET, "periodization")
    sizes = np.abs(np.concatenate(levels))
    # Of the three finest levels, the quietest is the one least likely to hold a mode.
    noise = min(np.median(np.abs(level)) for level in levels[-3:]) / 0.6745
    if threshold is None:
        share = noise / (series.std() or 1.0) * np.sqrt(2 * np.log(len(sizes))) * KEPT_SHARE
        least = min(noise, np.quantile(sizes, max(1 - share, 0)))
    else:
        least = threshold * noise
    kept = [np.where(np.abs(level) >= least, level, 0) for level in levels]
    return pywt.waverec(kept, WAVELET, "periodization")[: len(series)]
