"""DMD with shift-stacking, randomisation and four rank rules (Lund 2023, section 2.2)."""

from typing import Literal

import numpy as np

from modewatch.estimators.matrices import (
    MAX_RANK,
    checked_order,
    hard_threshold_rank,
    principal_axes,
    stacked,
)
from modewatch.estimators.poles import Poles, continuous
from modewatch.model.block import Floats
from modewatch.model.errors import InputError

MAX_DEPTH = 120
CUMULATIVE_SHARE = 0.9
OVERSAMPLING = 10
POWER_ITERATIONS = 2

RankRule = Literal["hard_threshold", "cumulative", "difference", "empirical"]


def fit(
    samples: Floats,
    rate_hz: float,
    *,
    order: int | None = None,
    rank_rule: RankRule = "hard_threshold",
    threshold: float = 0.05,
    stacking: float = 0.2,
    randomised: bool = False,
) -> Poles:
    """`stacking` is a share of the samples, and the empirical `threshold` one of the top singular value."""
    if not (0 <= stacking <= 0.8 and 0 < threshold < 1):
        raise InputError(
            "dmd's stacking and threshold are shares: give 0 to 0.8, and a number between 0 and 1"
        )
    snapshots = stacked(samples, int(np.clip(round(stacking * len(samples)), 1, MAX_DEPTH)))
    shape = (len(snapshots) - 1, snapshots.shape[1])
    if order is not None:
        checked_order(order, min(shape))
    energy = float(np.sum(snapshots[:-1] ** 2))
    if randomised:
        snapshots = sketch(snapshots, (order or MAX_RANK) + OVERSAMPLING)
    # Either side's Gram matrix gives the SVD, and the smaller one is far cheaper than the SVD itself.
    if len(snapshots) > snapshots.shape[1]:
        gram, cross = snapshots[:-1].T @ snapshots[:-1], snapshots[1:].T @ snapshots[:-1]
    else:
        products = snapshots @ snapshots.T
        gram, cross = products[:-1, :-1], products[:-1, 1:]
    singular, axes = principal_axes(gram)
    rank = order or chosen_rank(completed(singular, energy, min(shape)), shape, rank_rule, threshold)
    axes = axes[:, :rank] / np.maximum(singular[:rank], 1e-8 * singular[0])
    return Poles(continuous(np.linalg.eigvals(axes.T @ cross @ axes), rate_hz), axes.shape[1])


def sketch(snapshots: Floats, size: int) -> Floats:
    """The snapshots in a random basis that holds nearly all of them (eq. 2.25 to 2.27)."""
    size = min(size, *snapshots.shape)
    sampled = snapshots.T @ np.random.default_rng(0).normal(size=(len(snapshots), size))
    for _ in range(POWER_ITERATIONS):
        sampled = snapshots.T @ np.linalg.qr(snapshots @ np.linalg.qr(sampled)[0])[0]
    return snapshots @ np.linalg.qr(sampled)[0]


def completed(singular: Floats, energy: float, count: int) -> Floats:
    """The rank rules need the noise floor, so what a sketch left out is spread over the values it lacks."""
    lacking = count - len(singular)
    floor = np.sqrt(max(energy - np.sum(singular**2), 0) / max(lacking, 1))
    return np.concatenate([singular, np.full(lacking, floor)])


def chosen_rank(singular: Floats, shape: tuple[int, int], rule: RankRule, threshold: float) -> int:
    if rule == "hard_threshold":
        return hard_threshold_rank(singular, *shape)
    if rule == "cumulative":
        rank = np.searchsorted(np.cumsum(singular), CUMULATIVE_SHARE * singular.sum()) + 1
    elif rule == "difference":
        rank = 2 + np.argmin(np.diff(singular[1:], append=0))  # the first drop is often only the offset's
    else:
        rank = np.sum(singular > threshold * singular[0])
    return int(np.clip(rank, 2, MAX_RANK))
