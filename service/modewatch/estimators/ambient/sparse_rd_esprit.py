"""Random decrement and ESPRIT on a signal rebuilt from a few atoms a window (Rai 2017, chapter 5)."""

import warnings

import numpy as np

from modewatch.estimators.ambient.decrement import without_trend
from modewatch.estimators.ambient.rd_esprit import signature_poles
from modewatch.estimators.poles import Poles
from modewatch.model.block import Floats

LENGTH = 32
# Rai gives no figure for the index K of eq. 5.3, and a fixed one keeps more of the noise the more there is.
# The dictionary takes the singular vectors that stand this far above the noise's, the weakest quarter.
ABOVE_NOISE = 2.0


def fit(samples: Floats, rate_hz: float, *, order: int | None = None) -> Poles:
    return signature_poles(
        np.column_stack([recovered(column) for column in without_trend(samples).T]), rate_hz, order
    )


def recovered(series: Floats) -> Floats:
    """Each window as orthogonal matching pursuit rebuilds it. The odd samples at the start are left out."""
    from sklearn.linear_model import orthogonal_mp  # here, as the import is slow

    pieces = series[len(series) % LENGTH :].reshape(-1, LENGTH).T
    left, singular, _ = np.linalg.svd(pieces, full_matrices=False)
    noise = np.quantile(singular, 0.25)
    dictionary = left[:, : max(2, int((singular > ABOVE_NOISE * noise).sum()))]
    # The pursuit ends once the atoms that are left hold no more than one atom's noise. A fixed number of
    # atoms would drop a weaker mode from the windows in which a stronger one is large.
    within = dictionary @ (dictionary.T @ pieces)
    allowed = noise**2 / pieces.shape[1]
    with warnings.catch_warnings():
        # It says so when the atoms that it has taken already give a window exactly.
        warnings.filterwarnings("ignore", "Orthogonal matching pursuit ended prematurely", RuntimeWarning)
        codes = orthogonal_mp(dictionary, within, tol=allowed)
    return (dictionary @ codes).T.ravel()
