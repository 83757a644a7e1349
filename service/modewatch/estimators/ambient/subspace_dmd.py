"""Subspace DMD (Takeishi, Kawahara and Yairi 2017) with canonical weights: the service's own, run once."""

from modewatch.estimators.ambient.ranks import supported_rank
from modewatch.estimators.matrices import checked_order
from modewatch.estimators.poles import Poles, recurring
from modewatch.estimators.streaming.sliding_dmd import SlidingDmd
from modewatch.model.block import Floats


def fit(samples: Floats, rate_hz: float, *, lags: int = 10) -> Poles:
    """`lags` samples of the past predict as many of the future."""
    dmd = SlidingDmd(samples.shape[1], checked_order(lags, 60, least=2, name="lags"), len(samples))
    dmd.rebuild(samples)
    ranked = enumerate(dmd.poles(rate_hz), start=supported_rank(samples, lags))
    return recurring({rank: poles.s for rank, poles in ranked})
