"""DBSCAN (Ester et al. 1996) for the few dozen poles of one update."""

import numpy as np

from modewatch.model.block import Floats, Ints

NOISE = -1
"""The label of a point that is in no cluster."""


def dbscan(distances: Floats, radius: float, min_points: int) -> Ints:
    """A cluster number from 0 for each point of a square distance matrix, or NOISE."""
    from sklearn.cluster import DBSCAN  # here, as the import is slow

    if not len(distances):
        return np.zeros(0, np.int64)
    # scikit-learn refuses infinity and NaN, which mean "not near", and a zero that was rounded to below it.
    finite = np.maximum(np.fmin(distances, 2 * radius), 0)
    return DBSCAN(radius, min_samples=min_points, metric="precomputed").fit_predict(finite)
