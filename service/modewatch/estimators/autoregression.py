"""A multivariate autoregression by least squares, with the uncertainty of its poles."""

import numpy as np

from modewatch.estimators.matrices import stacked
from modewatch.estimators.preparing import detrended
from modewatch.estimators.streaming.poles import StateModel
from modewatch.model.block import Floats

RIDGE = 1e-13  # picks the shortest solution where clean data allows many
# Added to Akaike's for each lag. With one channel his alone overfits one time in three, which splits a mode.
LAG_PENALTY = 2.5


def _products(samples: Floats, order: int) -> Floats:
    """Sums of products of each snapshot and the `order` before it, the newest first, less their trend."""
    rows = detrended(stacked(samples[::-1], order + 1))
    sums = rows.T @ rows
    return sums + RIDGE * sums.trace() * np.eye(len(sums))


def autoregression(samples: Floats, order: int) -> StateModel:
    count, channels = len(samples) - order, samples.shape[1]
    sums, size = _products(samples, order), order * channels
    past, cross = sums[channels:, channels:], sums[channels:, :channels]
    precision: Floats = np.linalg.inv(past).astype(float)
    weights: Floats = np.linalg.solve(past, cross).T.astype(float)
    companion, noise = np.eye(size, k=-channels), np.zeros((size, size))
    companion[:channels] = weights
    noise[:channels, :channels] = (sums[:channels, :channels] - weights @ cross) / max(count - size - 2, 1)
    return StateModel(companion, weights, np.eye(size), past / count, noise, precision)


def akaike_order(samples: Floats, highest: int) -> int:
    """The order, from 2, with the least of Akaike's criterion."""
    count, channels = len(samples) - highest, samples.shape[1]
    # With the present last, one Cholesky factor holds what every order leaves unexplained.
    sums = np.roll(_products(samples, highest), -channels, axis=(0, 1))
    present = np.linalg.cholesky(sums)[-channels:]

    def criterion(order: int) -> float:
        left = present[:, order * channels :]
        return count * np.linalg.slogdet(left @ left.T)[1] + order * (2 * channels**2 + LAG_PENALTY)

    return min(range(2, highest + 1), key=criterion)
