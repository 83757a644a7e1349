"""Random decrement and ESPRIT on a signal's largest wavelet coefficients (Rai 2017, chapter 4)."""

import numpy as np
import pywt

from modewatch.estimators.ambient.decrement import without_trend
from modewatch.estimators.ambient.rd_esprit import signature_poles
from modewatch.estimators.poles import Poles
from modewatch.model.block import Floats

KEPT_SHARE = 0.683  # eq. 4.5
# Beylkin's scaling filter, which PyWavelets lacks.
BEYLKIN = (
    *(0.099305765374, 0.424215360813, 0.699825214057, 0.449718251149, -0.110927598348, -0.264497231446),
    *(0.026900308804, 0.155538731877, -0.017520746267, -0.088543630623, 0.019679866044, 0.042916387274),
    *(-0.017460408696, -0.014365807969, 0.010040411845, 0.001484234782, -0.002736031626, 0.000640485329),
)
WAVELET = pywt.Wavelet("beylkin", filter_bank=pywt.orthogonal_filter_bank(BEYLKIN))


def fit(samples: Floats, rate_hz: float, *, order: int | None = None) -> Poles:
    return signature_poles(
        np.column_stack([denoised(one) for one in without_trend(samples).T]), rate_hz, order
    )


def denoised(series: Floats) -> Floats:
    """Keeps the largest share of the coefficients, and then more while they stand above the noise."""
    levels = pywt.wavedec(series, WAVELET, "periodization")
    noise = np.median(np.abs(levels[-1])) / 0.6745
    least = min(noise, np.quantile(np.abs(np.concatenate(levels)), 1 - KEPT_SHARE))
    kept = [np.where(np.abs(level) >= least, level, 0) for level in levels]
    return pywt.waverec(kept, WAVELET, "periodization")[: len(series)]
