"""Ibrahim's time-domain method (1977) on the random decrement signature, with double least squares."""

import numpy as np

from modewatch.estimators.ambient.decrement import LAGS, signature, without_trend
from modewatch.estimators.matrices import checked_order, windows
from modewatch.estimators.poles import Poles, continuous, recurring
from modewatch.model.block import Complexes, Floats

ORDERS = range(8, 19)  # delayed copies of the signature stand in for the sensors that a grid lacks


def fit(samples: Floats, rate_hz: float, *, order: int | None = None) -> Poles:
    responses = signature(without_trend(samples)).reshape(LAGS, -1)
    orders = ORDERS if order is None else [checked_order(order, LAGS // 2)]
    return recurring({tried: continuous(roots(responses, tried), rate_hz) for tried in orders})


def roots(responses: Floats, order: int) -> Complexes:
    rows = windows(responses, order + 1)
    now, later = rows[:, :-1], rows[:, 1:]
    # Noise makes the first read damping high and the second low.
    forward = np.linalg.lstsq(now, later)[0]
    backward = np.linalg.pinv(np.linalg.lstsq(later, now)[0])
    return np.linalg.eigvals((forward + backward) / 2).astype(complex)
