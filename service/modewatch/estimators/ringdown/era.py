"""The eigensystem realisation algorithm (Juang and Pappa 1985), with the ringdown as an impulse response."""

from collections.abc import Iterable

import numpy as np

from modewatch.estimators.matrices import block_hankel, checked_order, hard_threshold_rank
from modewatch.estimators.poles import Poles, continuous
from modewatch.model.block import Complexes, Floats

MAX_ROWS = 240


def fit(samples: Floats, rate_hz: float, *, order: int | None = None) -> Poles:
    model = Realisation(samples[:, :, None], min(len(samples) // 3, MAX_ROWS // samples.shape[1]))
    rank = hard_threshold_rank(model.singular, *model.later.shape) if order is None else order
    return Poles(model.poles([rank], rate_hz)[rank], rank)


class Realisation:
    def __init__(self, markov: Floats, depth: int) -> None:
        """`markov` is the impulse response: lags × outputs × inputs."""
        self.later = block_hankel(markov[1:], depth)
        self.left, self.singular, self.right = np.linalg.svd(
            block_hankel(markov[:-1], depth), full_matrices=False
        )

    def poles(self, ranks: Iterable[int], rate_hz: float) -> dict[int, Complexes]:
        weights = np.maximum(self.singular, 1e-14 * self.singular[0]) ** -0.5
        state = weights[:, None] * (self.left.T @ self.later @ self.right.T) * weights
        checked = (checked_order(rank, len(state)) for rank in ranks)
        return {rank: continuous(np.linalg.eigvals(state[:rank, :rank]), rate_hz) for rank in checked}
