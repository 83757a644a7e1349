"""Covariances that a quarter of the rows cannot spoil: MCD and MM (Rai 2017, sections 2.4.1 and 3.4.2)."""

import warnings
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaincinv

from modewatch.model.block import Floats

BREAKDOWN = 0.25
EFFICIENCY = 0.85
STEPS = 30
RIDGE = 1e-12  # clean data spans only a few axes
DITHER = 1e-4  # of the rows' deviation. Without it, every subset of clean data has a determinant of zero
# Rows within this multiple of the core's median squared distance are taken back. The usual chi-square
# limit would drop the first and largest swings, which tell the most.
READMISSION = 10.0


def moments(rows: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The weighted covariance, and each row's squared Mahalanobis distance in it."""
    centred = rows - weights @ rows / weights.sum()
    covariance = (centred.T * weights) @ centred / weights.sum()
    ridge = (RIDGE * covariance.trace() + 1e-100) * np.eye(len(covariance))
    return covariance, np.sum(centred.T * np.linalg.solve(covariance + ridge, centred.T), axis=0)


def core(rows: Floats) -> Floats:
    """1 for the rows of the least determinant (Rousseeuw and Van Driessen 1999), and for those taken back."""
    from sklearn.covariance import MinCovDet  # here, as the import is slow

    scaled = rows / (rows.std() or 1.0)
    dithered = scaled + DITHER * np.random.default_rng(0).standard_normal(rows.shape)
    with warnings.catch_warnings():
        # Rounding can make a concentration step worse than the one before, which is then kept.
        warnings.filterwarnings("ignore", "Determinant has increased", RuntimeWarning)
        kept = MinCovDet(support_fraction=1 - BREAKDOWN, random_state=0).fit(dithered).raw_support_
    squares = moments(rows, kept.astype(float))[1]
    return (kept | (squares <= READMISSION * np.median(squares))).astype(float)


def minimum_determinant(rows: Floats) -> Floats:
    return moments(rows, core(rows))[0]


def mm_estimate(rows: Floats) -> Floats:
    """An S estimate of the scale, then an M estimate of the shape at that scale, both by Tukey's bisquare."""
    weights, dimensions = core(rows), rows.shape[1]
    reach = 0.0  # the squared distance that gets no weight, where the shape's determinant is 1
    for widening in (None, efficient_widening(dimensions)):
        for _ in range(STEPS):
            covariance, squares = moments(rows, weights)
            variances = np.abs(np.linalg.eigvalsh(covariance)) + RIDGE * covariance.trace() + 1e-100
            squares = squares * np.exp(np.log(variances).mean())
            if widening is None:
                reach = s_reach(squares)
            before, weights = weights, np.maximum(1 - squares / (reach * (widening or 1)), 0) ** 2
            if np.abs(weights - before).max() < 1e-3:
                break
    return moments(rows, weights)[0]


def s_reach(squares: Floats) -> float:
    """The squared constant at which the bisquare loss, scaled to end at 1, has BREAKDOWN as its mean."""
    logs = np.log(np.maximum(squares, 1e-200))

    def excess(log_reach: float) -> float:
        return np.mean(1 - (1 - np.exp(np.minimum(logs - log_reach, 0))) ** 3) - BREAKDOWN

    return float(np.exp(brentq(excess, logs.min() - 1, logs.max() + 4, xtol=1e-6)))


def normal_squares(dimensions: int) -> Floats:
    """Evenly spread quantiles of a normal row's squared distance."""
    return 2 * gammaincinv(dimensions / 2, (np.arange(2000) + 0.5) / 2000)


@cache
def efficient_widening(dimensions: int) -> float:
    """The M step's squared constant over the S step's. Rai's 3.44 and 2.94 are those for one dimension."""
    squares = normal_squares(dimensions)
    start = s_reach(squares)

    def shortfall(widening: float) -> float:
        share = np.minimum(squares / (start * widening), 1)
        slope = (1 - share) ** 2 - 4 * share * (1 - share) / dimensions
        return EFFICIENCY - dimensions * slope.mean() ** 2 / np.mean(squares * (1 - share) ** 4)

    return 1.0 if shortfall(1) <= 0 else float(brentq(shortfall, 1, 10))
