"""The poles of a Yule-Walker autoregression (Bengtsson 2011, chapter 5). Each series has its own."""

import numpy as np

from modewatch.estimators.poles import Poles, continuous
from modewatch.estimators.spectra.yule_walker import polynomial
from modewatch.model.block import Floats


def fit(samples: Floats, rate_hz: float, *, order: int | None = None) -> Poles:
    models = [polynomial(series, order)[0] for series in samples.T]
    poles = np.concatenate([continuous(np.roots(weights), rate_hz) for weights in models])
    return Poles(poles, max(map(len, models)) - 1)
