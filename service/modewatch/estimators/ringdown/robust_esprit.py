"""Modified TLS-ESPRIT on the MM estimate of the covariance (Rai 2017, section 3.4)."""

from modewatch.estimators.poles import Poles
from modewatch.estimators.ringdown.esprit import both_shifts
from modewatch.estimators.ringdown.scatter import mm_estimate
from modewatch.estimators.ringdown.subspace import signal_subspace
from modewatch.model.block import Floats


def fit(samples: Floats, rate_hz: float, *, order: int | None = None) -> Poles:
    return both_shifts(signal_subspace(samples, order, mm_estimate).axes, rate_hz)
