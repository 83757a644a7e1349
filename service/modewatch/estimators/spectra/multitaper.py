"""Thomson's multitaper spectrum (Bengtsson 2011, section 4.2.5): the mean periodogram over Slepian tapers."""

from functools import lru_cache

import numpy as np
from scipy.signal.windows import dpss

from modewatch.estimators.matrices import checked_order
from modewatch.model.block import Floats


def density(samples: Floats, rate_hz: float, *, tapers: int = 7) -> tuple[Floats, Floats]:
    """More tapers give a smoother spectrum, and blur it over (tapers + 1) / duration."""
    count = len(samples)
    chosen = _slepians(count, checked_order(tapers, min(count // 2, 100), name="tapers"))
    power = np.zeros((count // 2 + 1, samples.shape[1]))
    for taper in chosen:
        power += np.abs(np.fft.rfft(samples * taper[:, None], axis=0)) ** 2 / (tapers * rate_hz)
    power[1 : (count + 1) // 2] *= 2
    return np.linspace(0, rate_hz * (count // 2) / count, len(power)), power


@lru_cache(maxsize=1)  # a spectrogram asks for the same ones in every window
def _slepians(count: int, tapers: int) -> Floats:
    return dpss(count, (tapers + 1) / 2, tapers)
