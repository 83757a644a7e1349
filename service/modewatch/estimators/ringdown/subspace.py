"""The signal's subspace among runs of samples, which Rai's (2017) four ringdown methods start from."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from modewatch.estimators.matrices import (
    checked_order,
    energy_rank,
    hard_threshold_rank,
    principal_axes,
    windows,
)
from modewatch.model.block import Floats

MAX_LENGTH = 100
# One bad sample spoils `length` runs, and the robust estimators bear a quarter of them.
ROBUST_LENGTH_SHARE = 1 / 5.5
MAX_ROBUST_LENGTH = 45
INDEX = 0.99999  # Rai gives no figure for K. It is taken here over the values that stand above the noise

Scatter = Callable[[Floats], Floats]


class Subspace(NamedTuple):
    covariance: Floats
    axes: Floats
    """Length × rank."""


def sample_covariance(rows: Floats) -> Floats:
    centred = rows - rows.mean(axis=0)
    return centred.T @ centred / len(rows)


def signal_subspace(samples: Floats, order: int | None, robust: Scatter | None = None) -> Subspace:
    count = len(samples)
    length = min(count // 3, MAX_LENGTH)
    if robust:
        length = max(8, min(round(count * ROBUST_LENGTH_SHARE), MAX_ROBUST_LENGTH))
    # Channel by channel, or a strong channel's runs would all be outliers among a weak one's.
    parts = [(robust or sample_covariance)(windows(column[:, None], length)) for column in samples.T]
    covariance = np.sum(parts, axis=0)
    singular, axes = principal_axes(covariance)
    if order is None:
        above = hard_threshold_rank(singular, (count - length) * samples.shape[1], length)
        order = min(max(energy_rank(singular[:above], INDEX), 2), length - 3)
    return Subspace(covariance, axes[:, : checked_order(order, length - 3)])
