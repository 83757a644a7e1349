"""From the poles of many models to the modes that recur among them."""

import math
from dataclasses import dataclass
from statistics import fmean, median, median_high
from typing import NamedTuple

import numpy as np

from modewatch.estimators.clustering import dbscan
from modewatch.estimators.streaming.poles import Poles
from modewatch.model.block import Complexes, Floats

MAX_DAMPING_PCT = 22.0  # what dies faster is no swing, and its estimate is mostly noise
MIN_MODELS = 3  # of five: some orders fit noise
# The fit's own error leaves out that of the order and of the canonical weights. These factors
# make the intervals cover 95 % on simulated grids.
WIDENING = {"dmd": 1.25, "rrls": 2.0}


class Models(NamedTuple):
    """One estimator's poles at several orders, from samples at one rate."""

    orders: list[Poles]
    stride: int
    """The rows of the band in one of its samples."""
    band_hz: tuple[float, float]


@dataclass(frozen=True)
class ModeEstimate:
    """A mode in one fit."""

    s: complex
    decay_std: float
    shape: Complexes
    """Over the components, for a coordinate z of unit variance."""
    filter: Complexes
    """Lags × components: z from the latest samples, the newest first."""
    stride: int
    peak_nats: float = 0.0
    """The evidence that the spectrum has a peak there."""


class _Point(NamedTuple):
    models: Models
    fit: Poles
    row: int
    s: complex


def agreement(first: Complexes, second: Complexes) -> Floats:
    """The modal assurance criterion of each row with each: 1 for the same shape, 0 for nothing alike."""
    sizes = np.vecdot(first, first).real[:, None] * np.vecdot(second, second).real
    return np.abs(first.conj() @ second.T) ** 2 / np.maximum(sizes, 1e-300)


def of_quantity(shape: Complexes, names: tuple[str, ...], like: str) -> Complexes:
    """NaN for the signals that measure something else than that one."""
    suffix = like[like.rfind(".") :]
    return np.where([name.endswith(suffix) or "." not in like for name in names], shape, np.nan)


def damping_pct(s: complex) -> float:
    return -100 * s.real / abs(s)


def recurring(rates: list[Models], estimator: str, loadings: Floats) -> list[ModeEstimate]:
    """Clusters each rate's poles by DBSCAN. `loadings` are components × channels."""
    points = [
        _Point(models, poles, index, s)
        for models in rates
        for poles in models.orders
        for index, s in enumerate(poles.s.tolist())
        if abs(damping_pct(s)) < 1.5 * MAX_DAMPING_PCT
        if 0.8 * models.band_hz[0] < s.imag / math.tau < 1.2 * models.band_hz[1]
    ]
    if len(points) < MIN_MODELS:
        return []
    points.sort(key=lambda point: (point.models.stride, point.s.imag))
    shapes = np.zeros((len(points), len(loadings)), complex)
    for row, point in enumerate(points):
        shapes[row, : point.fit.shapes.shape[1]] = point.fit.shapes[point.row]
    strides = np.array([point.models.stride for point in points])
    distances = _distances(np.array([point.s for point in points]), shapes @ loadings.astype(complex))
    labels = dbscan(distances + 2 * (strides[:, None] != strides), 1.0, MIN_MODELS).tolist()

    # A cluster has a handful of poles, for which lists are several times faster than arrays.
    found, apart = [], distances.tolist()
    for label in range(max(labels) + 1):
        members = [row for row, own in enumerate(labels) if own == label]
        centre = min(members, key=lambda row: sum([apart[row][other] for other in members]))
        nearest = {id(points[row].fit): row for row in sorted(members, key=lambda row: -apart[centre][row])}
        own = [points[row] for row in nearest.values()]
        pole = complex(median([point.s.real for point in own]), median([point.s.imag for point in own]))
        low_hz, high_hz = own[0].models.band_hz
        if len(own) < MIN_MODELS or damping_pct(pole) > MAX_DAMPING_PCT:
            continue
        if low_hz <= pole.imag / math.tau <= high_hz:
            typical = min(nearest.values(), key=lambda row: abs(points[row].s - pole))
            models, fit, index, _ = points[typical]
            taps = fit.filters[index].reshape(-1, fit.shapes.shape[1])
            found.append(ModeEstimate(pole, _decay_std(own, estimator), shapes[typical], taps, models.stride))
    return found


def _distances(s: Complexes, shapes: Complexes) -> Floats:
    """Under 1 where two poles may be the same mode."""
    apart = s[:, None] - s
    reach = 0.06 + 0.015 * (s.imag[:, None] + s.imag)
    return np.hypot(apart.imag, apart.real / 2) / reach + 2 * np.abs(1 - agreement(shapes, shapes))


def _decay_std(points: list[_Point], estimator: str) -> float:
    """A fit's own error, and the scatter between orders."""
    own = median_high(point.fit.decay_std[point.row] for point in points)
    decays = [point.s.real for point in points]
    scatter = math.dist(decays, [fmean(decays)] * len(decays)) / math.sqrt(len(decays))
    return math.hypot(WIDENING[estimator] * own, scatter)
