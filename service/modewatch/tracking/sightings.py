"""From the poles of many models to the modes that recur among them."""

import math
from dataclasses import dataclass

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


def agreement(first: Complexes, second: Complexes) -> Floats:
    """The modal assurance criterion of each row with each: 1 for the same shape, 0 for nothing alike."""
    sizes = np.outer((np.abs(first) ** 2).sum(axis=1), (np.abs(second) ** 2).sum(axis=1))
    return np.abs(first.conj() @ second.T) ** 2 / np.maximum(sizes, 1e-300)


def sightings(models: dict[str, list[Poles]], components: int, loadings: Floats) -> list[Sighting]:
    """The first estimator gives the figures. The others help a cluster form, and are reported."""
    fits = [(name, poles) for name, orders in models.items() for poles in orders]
    points = [
        (model, int(index))
        for model, (_, poles) in enumerate(fits)
        for index in np.flatnonzero(
            (np.abs(poles.damping_pct) < 1.5 * MAX_DAMPING_PCT) & (poles.frequency_hz > 0.8 * BAND_HZ[0])
        )
    ]
    if not points:
        return []
    s = np.array([fits[model][1].s[index] for model, index in points])
    shapes = np.zeros((len(points), components), complex)
    for row, (model, index) in enumerate(points):
        shape = fits[model][1].shapes[index]
        shapes[row, : len(shape)] = shape
    in_channels = shapes @ loadings.astype(complex)
    apart = s[:, None] - s
    reach = 0.06 + 0.015 * (s.imag[:, None] + s.imag)
    distances = np.hypot(apart.imag, apart.real / 2) / reach + 2 * (1 - agreement(in_channels, in_channels))
    labels = dbscan(distances, 1.0, MIN_MODELS)

    found = []
    leader = next(iter(models))
    for label in range(labels.max() + 1):
        members = np.flatnonzero(labels == label)
        centre = members[np.argmin(distances[np.ix_(members, members)].sum(axis=1))]
        nearest = {points[row][0]: row for row in members[np.argsort(-distances[centre, members])]}
        rows = {name: [row for model, row in nearest.items() if fits[model][0] == name] for name in models}
        # Some orders fit noise: a pole counts if most share it, or if both estimators see it.
        if len(own := rows[leader]) < MIN_MODELS + (sum(map(bool, rows.values())) < 2):
            continue
        poles = {name: _median(s[part]) for name, part in rows.items() if part}
        pole = poles[leader]
        if (
            -100 * pole.real / abs(pole) > MAX_DAMPING_PCT
            or not BAND_HZ[0] <= pole.imag / 2 / np.pi <= BAND_HZ[1]
        ):
            continue
        stds = sorted(fits[points[row][0]][1].decay_std[points[row][1]] for row in own)
        std = math.hypot(WIDENING[leader] * stds[len(stds) // 2], np.std(s[own].real))
        typical = own[int(np.argmin(np.abs(s[own] - pole)))]
        fit, index = fits[points[typical][0]][1], points[typical][1]
        taps = fit.filters[index].reshape(-1, fit.shapes.shape[1])
        found.append(Sighting(pole, float(std), shapes[typical], taps, poles))
    return sorted(found, key=lambda sighting: sighting.s.imag)


def _median(poles: Complexes) -> complex:
    middle = slice((len(poles) - 1) // 2, len(poles) // 2 + 1)
    return complex(np.sort(poles.real)[middle].mean(), np.sort(poles.imag)[middle].mean())
