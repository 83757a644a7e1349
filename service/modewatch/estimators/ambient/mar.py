"""The multivariate autoregressive method (Lund 2023, section 2.3.3), with its order by Akaike's criterion."""

from modewatch.estimators.autoregression import akaike_order, autoregression
from modewatch.estimators.matrices import checked_order
from modewatch.estimators.poles import Poles
from modewatch.model.block import Floats

MAX_ORDER = 30
SAMPLES_A_WEIGHT = 8


def fit(samples: Floats, rate_hz: float, *, order: int | None = None) -> Poles:
    most = len(samples) // (SAMPLES_A_WEIGHT * samples.shape[1])
    order = (
        akaike_order(samples, min(most, MAX_ORDER)) if order is None else checked_order(order, min(most, 100))
    )
    return Poles(autoregression(samples, order).poles(rate_hz).s, order)
