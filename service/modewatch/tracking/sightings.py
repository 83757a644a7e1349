"""From the poles of many models to the modes that recur among them."""

import math
from dataclasses import dataclass
from statistics import fmean, median, median_high
from typing import NamedTuple

import numpy as np

from modewatch.estimators.clustering import dbscan
from modewatch.estimators.streaming.poles import Poles
from modewatch.model.block import Complexes, Floats

BAND_HZ = (0.1, 2.5)
MAX_DAMPING_PCT = 22.0  # what dies faster is no swing, and its estimate is mostly noise
MIN_MODELS = 3
# The fit's own error leaves out that of the order and of the canonical weights. These factors
# make the intervals cover 95 % on simulated grids.
WIDENING = {"dmd": 1.25, "rrls": 2.0}


@dataclass(frozen=True)
class Sighting:
    """A mode in one fit."""

    s: complex
    decay_std: float
    shape: Complexes
    """Over the components, for a coordinate z of unit variance."""
    filter: Complexes
    """Lags × components: z from the latest samples, the newest first."""
    poles: dict[str, complex]
    """What each estimator says."""


class _Point(NamedTuple):
    estimator: str
    fit: Poles
    row: int
    s: complex


def agreement(first: Complexes, second: Complexes) -> Floats:
    """The modal assurance criterion of each row with each: 1 for the same shape, 0 for nothing alike."""
    sizes = np.outer((np.abs(first) ** 2).sum(axis=1), (np.abs(second) ** 2).sum(axis=1))
    return np.abs(first.conj() @ second.T) ** 2 / np.maximum(sizes, 1e-300)


def sightings(models: dict[str, list[Poles]], components: int, loadings: Floats) -> list[Sighting]:
    """The first estimator gives the figures. The others help a cluster form, and are reported."""
    points = [
        _Point(name, poles, index, s)
        for name, orders in models.items()
        for poles in orders
        for index, s in enumerate(poles.s.tolist())
        if 100 * abs(s.real) < 1.5 * MAX_DAMPING_PCT * abs(s) and s.imag > 0.8 * BAND_HZ[0] * math.tau
    ]
    if not points:
        return []
    shapes = np.zeros((len(points), components), complex)
    for row, point in enumerate(points):
        shapes[row, : point.fit.shapes.shape[1]] = point.fit.shapes[point.row]
    distances = _distances(np.array([point.s for point in points]), shapes @ loadings.astype(complex))
    labels = dbscan(distances, 1.0, MIN_MODELS).tolist()

    # A cluster has a handful of poles, for which lists are several times faster than arrays.
    found, apart, leader = [], distances.tolist(), next(iter(models))
    for label in range(max(labels) + 1):
        members = [row for row, own in enumerate(labels) if own == label]
        centre = min(members, key=lambda row: sum([apart[row][other] for other in members]))
        nearest = {id(points[row].fit): row for row in sorted(members, key=lambda row: -apart[centre][row])}
        rows = {name: [row for row in nearest.values() if points[row].estimator == name] for name in models}
        # Some orders fit noise: a pole counts if most share it, or if both estimators see it.
        if len(own := rows[leader]) < MIN_MODELS + (sum(map(bool, rows.values())) < 2):
            continue
        poles = {name: _median([points[row].s for row in part]) for name, part in rows.items() if part}
        pole = poles[leader]
        if (
            -100 * pole.real / abs(pole) > MAX_DAMPING_PCT
            or not BAND_HZ[0] <= pole.imag / math.tau <= BAND_HZ[1]
        ):
            continue
        typical = min(own, key=lambda row: abs(points[row].s - pole))
        _, fit, index, _ = points[typical]
        taps = fit.filters[index].reshape(-1, fit.shapes.shape[1])
        found.append(Sighting(pole, _decay_std([points[row] for row in own]), shapes[typical], taps, poles))
    return sorted(found, key=lambda sighting: sighting.s.imag)


def _distances(s: Complexes, shapes: Complexes) -> Floats:
    """Under 1 where two poles may be the same mode."""
    apart = s[:, None] - s
    reach = 0.06 + 0.015 * (s.imag[:, None] + s.imag)
    return np.hypot(apart.imag, apart.real / 2) / reach + 2 * (1 - agreement(shapes, shapes))


def _decay_std(points: list[_Point]) -> float:
    """A fit's own error, and the scatter between orders."""
    own = median_high(point.fit.decay_std[point.row] for point in points)
    decays = [point.s.real for point in points]
    scatter = math.dist(decays, [fmean(decays)] * len(decays)) / math.sqrt(len(decays))
    return math.hypot(WIDENING[points[0].estimator] * own, scatter)


def _median(poles: list[complex]) -> complex:
    return complex(median([s.real for s in poles]), median([s.imag for s in poles]))
