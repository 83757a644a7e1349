"""Prony's method over many orders, with clustering (Føyen and Kvammen 2018, sections 2.3 and 2.8).

Several channels share one prediction polynomial.
"""

from collections.abc import Callable

import numpy as np

from modewatch.estimators.matrices import checked_order, windows
from modewatch.estimators.poles import Poles, continuous, is_upper, recurring
from modewatch.model.block import Complexes, Floats

MAX_ORDER = 90
ORDERS = 12
SMALLEST_SHARE = 0.01  # of the largest swing: what is weaker does not enter the clustering

Residues = Callable[[Floats, Floats, Complexes], Complexes]


def fit(samples: Floats, rate_hz: float, *, order: int | None = None) -> Poles:
    return over_orders(samples, rate_hz, orders_for(len(samples), order), fitted_residues)


def orders_for(count: int, order: int | None, most: int = MAX_ORDER, tries: int = ORDERS) -> list[int]:
    if order is not None:
        return [checked_order(order, min(count // 2, 500))]
    highest = min(count // 3, most)
    return sorted({round(order) for order in np.linspace(highest / 2, highest, tries)})


def over_orders(samples: Floats, rate_hz: float, orders: list[int], residues: Residues) -> Poles:
    poles, amplitudes = {}, []
    for order in orders:
        polynomial = prediction_polynomial(samples, order)
        roots = np.roots(polynomial).astype(complex)
        sizes = np.linalg.norm(residues(samples, polynomial, roots), axis=1)
        kept = is_upper(roots) & (sizes > SMALLEST_SHARE * np.abs(samples - samples.mean(axis=0)).max())
        poles[order] = continuous(roots[kept], rate_hz)
        amplitudes.append(sizes[kept])
    return recurring(poles, np.concatenate(amplitudes))


def prediction_polynomial(samples: Floats, order: int) -> Floats:
    """[1, a₁, …, aₚ] that best gives y[n] + a₁ y[n-1] + … + aₚ y[n-p] = 0."""
    rows = windows(samples, order + 1)[:, ::-1]
    gram = rows.T @ rows
    # The ridge picks the shortest solution where clean data allows many.
    ridge = 1e-12 * np.trace(gram) / order * np.eye(order)
    return np.concatenate([[1.0], -np.linalg.solve(gram[1:, 1:] + ridge, gram[1:, 0])])


def fitted_residues(samples: Floats, polynomial: Floats, roots: Complexes) -> Complexes:
    """By least squares over all samples (eq. 2.14)."""
    tame = roots / np.maximum(np.abs(roots) / np.exp(30 / len(samples)), 1)
    powers = np.vander(tame, len(samples), increasing=True)
    gram = powers.conj() @ powers.T
    gram[np.diag_indices_from(gram)] *= 1 + 1e-12
    return np.linalg.solve(gram, powers.conj() @ samples)
