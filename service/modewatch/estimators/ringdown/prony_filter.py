"""The Prony filter (Føyen and Kvammen 2018, section 2.4): the signal as the impulse response of B(z) / A(z).

A is Prony's own polynomial. The amplitudes, which the clustering uses, are the filter's partial fractions.
"""

import numpy as np
from scipy.signal import lfilter

from modewatch.estimators.poles import Poles
from modewatch.estimators.ringdown.prony import orders_for, over_orders
from modewatch.model.block import Complexes, Floats


def fit(samples: Floats, rate_hz: float, *, order: int | None = None) -> Poles:
    return over_orders(samples, rate_hz, orders_for(len(samples), order), partial_fractions)


def partial_fractions(samples: Floats, denominator: Floats, roots: Complexes) -> Complexes:
    numerator = lfilter(denominator, 1, samples[: len(roots)], axis=0)
    slopes = np.polyval(np.polyder(denominator), roots)
    return np.vander(roots) @ numerator / np.where(slopes == 0, np.inf, slopes)[:, None]
