"""Empirical mode decomposition as a band-pass (Føyen and Kvammen 2018, section 2.7)."""

import numpy as np
from PyEMD import EMD

from modewatch.model.block import Floats

MAX_SIFTINGS = 30  # more only flatten a swing's envelope, which is its damping


def band_pass(samples: Floats, rate_hz: float, band_hz: tuple[float, float]) -> Floats:
    """Each column as the sum of its intrinsic mode functions whose mean frequency lies in the band."""
    result = np.zeros_like(samples)
    for column, series in enumerate(samples.T):
        size = series.std() or 1.0  # the library's stopping rules are absolute
        sifter = EMD(MAX_ITERATION=MAX_SIFTINGS)
        sifter.emd(series / size)
        for function in sifter.get_imfs_and_residue()[0]:
            if band_hz[0] <= mean_frequency_hz(function, rate_hz) <= band_hz[1]:
                result[:, column] += size * function
    return result


def mean_frequency_hz(series: Floats, rate_hz: float) -> float:
    """Weighted by power: a count of zero crossings would mostly count the noise in a ringdown's tail."""
    power = np.abs(np.fft.rfft(series)) ** 2
    return float(np.fft.rfftfreq(len(series), 1 / rate_hz) @ power / max(power.sum(), 1e-300))
