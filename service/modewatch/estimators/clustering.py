"""DBSCAN (Ester et al. 1996) for the few dozen poles of one update.

scikit-learn's gives the same clusters, but its 2 ms a call is half of an update's time.
"""

import numpy as np
from numba import njit

from modewatch.model.block import Floats, Ints

NOISE = -1


@njit(cache=True, nogil=True)
def dbscan(distances: Floats, radius: float, min_points: int) -> Ints:
    """A cluster number from 0 for each point of a square distance matrix, or NOISE."""
    near = distances <= radius
    core = near.sum(axis=1) >= min_points
    labels = np.full(len(distances), NOISE, np.int64)
    cluster = 0
    for seed in range(len(labels)):
        if labels[seed] != NOISE or not core[seed]:
            continue
        labels[seed] = cluster
        frontier = [seed]
        while frontier:
            point = frontier.pop()
            for other in range(len(labels)):
                if near[point, other] and labels[other] == NOISE:
                    labels[other] = cluster
                    if core[other]:
                        frontier.append(other)
        cluster += 1
    return labels
