"""DBSCAN (Ester et al. 1996) for the few dozen poles of one update."""

from functools import lru_cache

import numpy as np

from modewatch.model.block import Floats, Ints

NOISE = -1
"""The label of a point that is in no cluster."""


def dbscan(distances: Floats, radius: float, min_points: int) -> Ints:
    """A cluster number from 0 for each point of a square distance matrix, or NOISE."""
    near = distances <= radius
    labels, joined = np.full(len(near), NOISE), np.flatnonzero(near.sum(axis=1) >= min(min_points, 2))
    if len(joined):
        labels[joined] = _labels(near[np.ix_(joined, joined)].tobytes(), len(joined), min_points)
    return labels


@lru_cache(maxsize=256)
def _labels(near: bytes, points: int, min_points: int) -> Ints:
    """The clusters depend only on which points are near which, and from fit to fit that mostly repeats."""
    from sklearn import config_context  # here, as the import is slow
    from sklearn.cluster import DBSCAN

    apart = 1.0 - np.frombuffer(near, bool).reshape(points, points)
    with config_context(assume_finite=True, skip_parameter_validation=True):
        return DBSCAN(0.5, min_samples=min_points, metric="precomputed").fit_predict(apart)


def warm_up() -> None:
    """Imports scikit-learn, which takes half a second."""
    dbscan(np.zeros((2, 2)), 1.0, 2)
