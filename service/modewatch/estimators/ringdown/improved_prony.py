"""Improved Prony (Rai 2017, section 2.2, after Kumaresan and Tufts 1982).

Backward prediction from a low-rank covariance. Its shortest solution keeps the surplus roots well inside
the unit circle, so that the outermost are the signal's.
"""

import numpy as np

from modewatch.estimators.matrices import principal_axes
from modewatch.estimators.poles import Poles, continuous
from modewatch.estimators.ringdown.subspace import Subspace, signal_subspace
from modewatch.model.block import Floats


def fit(samples: Floats, rate_hz: float, *, order: int | None = None) -> Poles:
    return backward_prediction(signal_subspace(samples, order), rate_hz)


def backward_prediction(subspace: Subspace, rate_hz: float) -> Poles:
    covariance, rank = subspace.covariance, subspace.axes.shape[1]
    singular, axes = principal_axes(covariance[1:, 1:])
    axes, variances = axes[:, :rank], np.maximum(singular[:rank], 1e-8 * singular[0]) ** 2
    weights = -axes @ (axes.T @ covariance[1:, 0] / variances)  # eq. 2.5
    roots = np.roots(np.concatenate([[1.0], weights]))
    outermost = roots[np.abs(roots) >= max(np.sort(np.abs(roots))[-rank], 1e-9)]
    return Poles(continuous(1 / outermost, rate_hz), rank)
