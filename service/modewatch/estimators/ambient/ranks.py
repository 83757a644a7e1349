"""The ranks worth trying on ambient data."""

import numpy as np

from modewatch.estimators.matrices import checked_order, stacked
from modewatch.estimators.streaming.sliding_dmd import MAX_RANK, RANK_FACTOR, SAMPLES_PER_ROW
from modewatch.model.block import Floats

LAGS = 10


def ranks_to_try(samples: Floats, order: int | None, most: int) -> list[int]:
    """From the number of states that the data supports. Much higher ranks split a strong mode in two.

    The errors of lagged covariances have no flat floor to read a rank from, but canonical correlations do.
    """
    if order is not None:
        return [checked_order(order, most)]
    rank = supported_rank(samples, LAGS)
    highest = min(rank + max(2, rank - 2), most)
    return list(range(max(1, min(rank, highest - 2)), highest + 1))


def supported_rank(samples: Floats, lags: int) -> int:
    """How many canonical correlations of past and future stand above chance, as the sliding DMD counts."""
    channels = samples.shape[1]
    rows = stacked(samples, 2 * min(lags, (len(samples) - 2 * lags) // (SAMPLES_PER_ROW * channels)))
    past, future = (np.linalg.qr(half)[0] for half in np.hsplit(rows, 2))
    correlations = np.linalg.svd(past.T @ future, compute_uv=False)
    return int(np.clip(np.sum(correlations > RANK_FACTOR * np.sqrt(past.shape[1] / len(rows))), 2, MAX_RANK))
