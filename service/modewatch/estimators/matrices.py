"""The linear algebra that the methods share."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from modewatch.model.block import Complexes, Floats
from modewatch.model.errors import InputError

# Singular values that come from a covariance matrix are only good to this share of the largest.
ROUNDING = 1e-6
# Coloured noise has no clear floor, and would otherwise fill the whole matrix with poles.
MAX_RANK = 30


def windows(samples: Floats, length: int) -> Floats:
    """A Hankel matrix whose rows are each channel's runs of `length` samples, channel after channel."""
    return sliding_window_view(samples.T, length, axis=1).reshape(-1, length)


def stacked(samples: Floats, depth: int) -> Floats:
    """A block Hankel matrix whose rows are `depth` snapshots end to end."""
    return (
        sliding_window_view(samples, depth, axis=0).transpose(0, 2, 1).reshape(-1, depth * samples.shape[1])
    )


def principal_axes(covariance: Floats) -> tuple[Floats, Floats]:
    """The data's singular values, largest first, and their vectors as columns."""
    variances, axes = np.linalg.eigh(covariance)
    return np.sqrt(np.maximum(variances[::-1], 0)), axes[:, ::-1]


def hard_threshold_rank(singular: Floats, rows: int, columns: int) -> int:
    """How many singular values stand above the noise (Gavish and Donoho 2014; Lund 2023, eq. 2.23)."""
    aspect = min(rows, columns) / max(rows, columns)
    factor = 0.56 * aspect**3 - 0.95 * aspect**2 + 1.82 * aspect + 1.43
    threshold = max(factor * np.median(singular[: min(rows, columns)]), ROUNDING * singular[0])
    return int(np.clip((singular > threshold).sum(), 2, MAX_RANK))


def energy_rank(singular: Floats, index: float) -> int:
    """The least rank whose index K reaches `index` (Rai 2017, eq. 2.6)."""
    energy = np.cumsum(singular**2)
    return int(np.searchsorted(energy, index**2 * energy[-1])) + 1


def checked_order(order: int, most: int, *, least: int = 1, name: str = "order") -> int:
    if not least <= order <= most:
        raise InputError(
            f"{name} {order} does not suit this stretch: give {least} to {most}, or leave it out"
        )
    return order


def shift_roots(observability: Floats, channels: int) -> Complexes:
    """Eigenvalues of the matrix that moves an observability matrix one block down."""
    transition = np.linalg.lstsq(observability[:-channels], observability[channels:])[0]
    return np.linalg.eigvals(transition).astype(complex)


def covariances(later: Floats, earlier: Floats, lags: int) -> Floats:
    """E[later(t + k) earlier(t)ᵀ] for k from 0 to `lags` - 1. Dividing by all samples keeps it definite."""
    count = len(later)
    return np.array([later[lag:].T @ earlier[: count - lag] for lag in range(lags)]) / count


def block_hankel(blocks: Floats, depth: int) -> Floats:
    """The matrix whose block (i, j) is blocks[i + j], with `depth` block rows."""
    view = sliding_window_view(blocks, depth, axis=0)  # j, output, input, i
    return view.transpose(3, 1, 0, 2).reshape(depth * blocks.shape[1], -1)
