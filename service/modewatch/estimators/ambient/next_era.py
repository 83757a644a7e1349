"""NExT-ERA (James, Carne and Lauffer 1995): ERA on the correlations with reference channels."""

from modewatch.estimators.ambient.ranks import ranks_to_try
from modewatch.estimators.matrices import covariances
from modewatch.estimators.poles import Poles, recurring
from modewatch.estimators.ringdown.era import Realisation
from modewatch.model.block import Floats

LAGS = 40
REFERENCES = 4  # the strongest components


def fit(samples: Floats, rate_hz: float, *, order: int | None = None) -> Poles:
    response = covariances(samples, samples[:, :REFERENCES], LAGS + 1)[1:]  # lag 0 holds the meters' noise
    model = Realisation(response, LAGS // 2)
    return recurring(model.poles(ranks_to_try(samples, order, len(model.singular)), rate_hz))
