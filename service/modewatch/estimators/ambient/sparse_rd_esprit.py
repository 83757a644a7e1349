"""Random decrement and ESPRIT on a signal rebuilt from a few atoms a window (Rai 2017, chapter 5)."""

import numpy as np

from modewatch.estimators.ambient.decrement import without_trend
from modewatch.estimators.ambient.rd_esprit import signature_poles
from modewatch.estimators.matrices import energy_rank
from modewatch.estimators.poles import Poles
from modewatch.model.block import Floats

LENGTH = 32
# Rai gives neither figure. Lower ones cut off a peak's skirts, and its damping then reads low.
INDEX = 0.995
SPARSITY = 0.75  # of the dictionary's atoms


def fit(samples: Floats, rate_hz: float, *, order: int | None = None) -> Poles:
    return signature_poles(
        np.column_stack([recovered(one) for one in without_trend(samples).T]), rate_hz, order
    )


def recovered(series: Floats) -> Floats:
    pieces = series[len(series) % LENGTH :].reshape(-1, LENGTH).T
    left, singular, _ = np.linalg.svd(pieces, full_matrices=False)
    dictionary = left[:, : energy_rank(singular, INDEX)]
    codes = sparse_codes(dictionary, pieces, int(np.ceil(SPARSITY * dictionary.shape[1])))
    return (dictionary @ codes).T.ravel()


def sparse_codes(dictionary: Floats, pieces: Floats, atoms: int) -> Floats:
    """Orthogonal matching pursuit, which on orthonormal atoms picks each piece's largest projections."""
    codes = dictionary.T @ pieces
    return np.where(np.abs(codes) >= np.sort(np.abs(codes), axis=0)[-atoms], codes, 0)
