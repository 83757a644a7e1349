"""Improved Prony on the minimum covariance determinant (Rai 2017, section 2.4)."""

from modewatch.estimators.poles import Poles
from modewatch.estimators.ringdown.improved_prony import backward_prediction
from modewatch.estimators.ringdown.scatter import minimum_determinant
from modewatch.estimators.ringdown.subspace import signal_subspace
from modewatch.model.block import Floats


def fit(samples: Floats, rate_hz: float, *, order: int | None = None) -> Poles:
    return backward_prediction(signal_subspace(samples, order, minimum_determinant), rate_hz)
