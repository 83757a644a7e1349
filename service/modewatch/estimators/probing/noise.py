"""What the random loads add to a probing test, from an autoregression with the inputs beside it (ARX)."""

from typing import NamedTuple

import numpy as np

from modewatch.estimators.matrices import stacked
from modewatch.estimators.poles import continuous
from modewatch.model.block import Complexes, Floats

MAX_ORDER = 30
SAMPLES_A_WEIGHT = 8
PENALTY = 4.0  # for each weight. With Akaike's 2, the model follows the noise of this one stretch
RIDGE = 1e-12  # a probe with few tones leaves the weights of its own past open


class NoiseModel(NamedTuple):
    """A(z) y = B(z) u + e. Only A and e are kept."""

    weights: Floats
    """Lags × outputs × outputs: how the past outputs tell the next."""
    covariance: Floats
    """Of e."""

    def poles(self, rate_hz: float) -> Complexes:
        """The grid's are among them."""
        order, count, _ = self.weights.shape
        companion = np.eye(order * count, k=-count)
        companion[:count] = np.hstack(list(self.weights))
        return continuous(np.linalg.eigvals(companion), rate_hz)

    def whitening(self, cycles: Floats) -> Complexes:
        """For each frequency in cycles a sample, the matrix that makes the noise white and of size 1."""
        delays = np.exp(-2j * np.pi * np.outer(cycles, np.arange(1, len(self.weights) + 1)))
        polynomial = np.eye(len(self.covariance)) - np.tensordot(delays, self.weights, 1)
        return (np.linalg.inv(np.linalg.cholesky(self.covariance)) @ polynomial).astype(complex)


def noise_model(outputs: Floats, inputs: Floats) -> NoiseModel:
    """At the order that explains most for its number of weights."""
    count, width = outputs.shape[1], outputs.shape[1] + inputs.shape[1]
    highest = int(np.clip(len(outputs) // (SAMPLES_A_WEIGHT * width), 2, MAX_ORDER))
    rows = stacked(np.hstack([outputs, inputs])[::-1], highest + 1)  # the present first, and then its past
    sums = rows.T @ rows
    sums += RIDGE * np.diag(sums.diagonal())

    def fitted(order: int) -> tuple[float, NoiseModel]:
        known = slice(count, (order + 1) * width)
        weights = np.linalg.solve(sums[known, known], sums[known, :count])
        left = (sums[:count, :count] - sums[:count, known] @ weights) / (len(rows) - len(weights))
        left = (left + left.T) / 2 + RIDGE * np.eye(count) * sums.trace() / len(rows)
        own = weights[inputs.shape[1] :].reshape(order, width, count)[:, :count].transpose(0, 2, 1)
        return len(rows) * np.linalg.slogdet(left)[1] + PENALTY * weights.size, NoiseModel(
            own.astype(float), left
        )

    return min(map(fitted, range(2, highest + 1, 2)), key=lambda pair: pair[0])[1]
