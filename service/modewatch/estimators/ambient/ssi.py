"""Covariance-driven stochastic subspace identification (Lund 2023, section 2.3.2), over several ranks."""

import numpy as np

from modewatch.estimators.ambient.ranks import ranks_to_try
from modewatch.estimators.matrices import block_hankel, covariances, shift_roots
from modewatch.estimators.poles import Poles, continuous, recurring
from modewatch.model.block import Floats

DEPTH = 11  # samples of the past, and of the future


def fit(samples: Floats, rate_hz: float, *, order: int | None = None) -> Poles:
    channels = samples.shape[1]
    hankel = block_hankel(covariances(samples, samples, 2 * DEPTH)[1:], DEPTH)
    left, singular, _ = np.linalg.svd(hankel)
    observability = left * np.sqrt(singular)
    ranks = ranks_to_try(samples, order, len(hankel) - channels)
    return recurring(
        {rank: continuous(shift_roots(observability[:, :rank], channels), rate_hz) for rank in ranks}
    )
