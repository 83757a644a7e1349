"""Modified TLS-ESPRIT on the random decrement signature of detrended data (Rai 2017, section 4.2)."""

from modewatch.estimators.ambient.decrement import signature, without_trend
from modewatch.estimators.ambient.ranks import ranks_to_try
from modewatch.estimators.matrices import principal_axes, windows
from modewatch.estimators.poles import Poles, recurring
from modewatch.estimators.ringdown.esprit import both_shifts
from modewatch.model.block import Floats

LENGTH = 26


def fit(samples: Floats, rate_hz: float, *, order: int | None = None) -> Poles:
    return signature_poles(without_trend(samples), rate_hz, order)


def signature_poles(samples: Floats, rate_hz: float, order: int | None) -> Poles:
    responses = signature(samples)
    rows = windows(responses.reshape(len(responses), -1), LENGTH)
    axes = principal_axes(rows.T @ rows)[1]
    ranks = ranks_to_try(samples, order, min(len(rows), LENGTH - 6))
    return recurring({rank: both_shifts(axes[:, :rank], rate_hz).values for rank in ranks})
