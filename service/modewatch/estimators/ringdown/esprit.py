"""Modified TLS-ESPRIT (Rai 2017, section 3.2): the mean of what shifts by one and by two samples give."""

import numpy as np

from modewatch.estimators.poles import Poles, continuous
from modewatch.estimators.ringdown.subspace import signal_subspace
from modewatch.model.block import Complexes, Floats


def fit(samples: Floats, rate_hz: float, *, order: int | None = None) -> Poles:
    return both_shifts(signal_subspace(samples, order).axes, rate_hz)


def both_shifts(axes: Floats, rate_hz: float) -> Poles:
    single, double = rotation_roots(axes, 1), rotation_roots(axes, 2)
    squares = double[np.abs(single[:, None] ** 2 - double).argmin(axis=1)]
    # Of each square's two roots, the one beside the single shift's.
    mean = single * (1 + np.sqrt(squares / np.where(single == 0, 1, single) ** 2)) / 2
    return Poles(continuous(np.where(single.imag == 0, mean.real, mean), rate_hz), axes.shape[1])


def rotation_roots(axes: Floats, shift: int) -> Complexes:
    """Eigenvalues of the total least squares map from the axes to themselves `shift` rows down."""
    rank = axes.shape[1]
    pair = np.hstack([axes[:-shift], axes[shift:]])
    null = np.linalg.eigh(pair.T @ pair)[1][:, :rank]
    return np.linalg.eigvals(-null[:rank] @ np.linalg.pinv(null[rank:])).astype(complex)
