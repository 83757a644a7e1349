"""Continuous poles s = σ + jω, one of each conjugate pair, and those that recur over model orders."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from modewatch.estimators.clustering import NOISE, dbscan
from modewatch.model.block import Complexes, Floats

# Two poles are neighbours within this share of their size plus this many rad/s. Decay is known less well.
RADIUS_SHARE = 0.015
RADIUS_RAD_S = 0.04
DECAY_LENIENCY = 1.5
AMPLITUDE_LENIENCY = 2.0  # as a ratio


@dataclass(frozen=True)
class Poles:
    """What a method finds, before the poles that only fit noise are dropped."""

    values: Complexes
    order: int | None = None
    """The order or rank that it used, where it used one."""
    over_orders: dict[int, Complexes] = field(default_factory=dict)
    """The poles at each order, where it tried several."""


def frequency_hz(poles: ArrayLike) -> Floats:
    return np.imag(np.asarray(poles)) / (2 * np.pi)


def damping_pct(poles: ArrayLike) -> Floats:
    values = np.asarray(poles)
    return -100 * values.real / np.maximum(np.abs(values), 1e-300)


def is_upper(roots: Complexes) -> np.ndarray:
    """One of each pair of discrete roots, and the positive real ones, but none that dies in a sample."""
    return ((roots.imag > 0) | ((roots.imag == 0) & (roots.real > 0))) & (np.abs(roots) > 0.05)


def continuous(roots: ArrayLike, rate_hz: float) -> Complexes:
    values = np.asarray(roots, dtype=complex)
    return np.log(values[is_upper(values)]) * rate_hz


def recurring(over_orders: dict[int, Complexes], amplitudes: Floats | None = None) -> Poles:
    """DBSCAN over orders (Føyen and Kvammen 2018, section 2.8): true modes stay put, the others wander.

    `amplitudes`, one a pole in the same order, is the third dimension that a ringdown offers.
    """
    if not over_orders:
        return Poles(np.zeros(0, complex))
    poles = np.concatenate(list(over_orders.values()))
    if len(over_orders) == 1:
        return Poles(poles, next(iter(over_orders)), over_orders)
    apart = poles[:, None] - poles
    radius = RADIUS_SHARE * (np.abs(poles)[:, None] + np.abs(poles)) / 2 + RADIUS_RAD_S
    distances = np.hypot(apart.imag, apart.real / DECAY_LENIENCY) / radius
    if amplitudes is not None:
        sizes = np.log(amplitudes) / np.log(AMPLITUDE_LENIENCY)
        distances = np.hypot(distances, sizes[:, None] - sizes)
    labels = dbscan(distances, 1.0, max(2, round(0.4 * len(over_orders))))
    clusters = [poles[labels == label] for label in np.unique(labels[labels != NOISE])]
    centres = [complex(np.median(cluster.real), np.median(cluster.imag)) for cluster in clusters]
    return Poles(np.array(centres, dtype=complex), None, over_orders)
