"""The Yule-Walker spectrum, its order by partial autocorrelation (Bengtsson 2011, 4.2.2 and 5.2)."""

import numpy as np
from scipy.special import ndtri

from modewatch.estimators.matrices import checked_order
from modewatch.model.block import Floats

MAX_ORDER = 60
MAX_ORDER_S = 8.0  # at a high rate, a spectrum needs this much past to resolve slow modes
BLOCK = 3000
CHANCE = 0.02  # that a lag beyond the true order is taken for a real one
POINTS = 4096


def density(samples: Floats, rate_hz: float, *, order: int | None = None) -> tuple[Floats, Floats]:
    highest = max(MAX_ORDER, min(round(MAX_ORDER_S * rate_hz), POINTS // 4))
    models = [polynomial(column, order, highest) for column in samples.T]
    power = np.column_stack(
        [noise / np.abs(np.fft.rfft(weights, 2 * POINTS)) ** 2 for weights, noise in models]
    )
    power[1:-1] *= 2
    return np.linspace(0, rate_hz / 2, POINTS + 1), power / rate_hz


def polynomial(samples: Floats, order: int | None, highest: int = MAX_ORDER) -> tuple[Floats, float]:
    """[1, a₁, …, aₚ] for one series, and the variance that it leaves."""
    most = len(samples) // 4
    order = (
        partial_order(samples, min(most, highest))
        if order is None
        else checked_order(order, min(most, POINTS))
    )
    weights, noise, _ = levinson(samples, order)
    return weights, noise


def partial_order(samples: Floats, highest: int) -> int:
    """The lag up to which the partial autocorrelations, the least of any block, are most beyond chance."""
    blocks = np.array_split(samples, max(1, len(samples) // max(BLOCK, 50 * highest)))
    least = np.min([np.abs(levinson(block, highest)[2]) for block in blocks], axis=0)
    limit = -ndtri(CHANCE ** (1 / len(blocks)) / 2) / np.sqrt(len(blocks[0]))
    return max(2, int(np.cumsum(least**2 - limit**2).argmax()) + 1)


def levinson(samples: Floats, order: int) -> tuple[Floats, float, Floats]:
    """The polynomial, the variance left, and the partial autocorrelation at each lag from 1."""
    count = len(samples)
    lagged = np.array([np.vdot(samples[lag:], samples[: count - lag]) for lag in range(order + 1)]) / count
    weights, noise, partial = np.ones(1), lagged[0] + 1e-300, np.zeros(order)
    for lag in range(1, order + 1):
        partial[lag - 1] = weights @ lagged[lag:0:-1] / noise
        weights = np.append(weights, 0)
        weights = weights - partial[lag - 1] * weights[::-1]
        noise *= 1 - partial[lag - 1] ** 2
    return weights, float(noise), partial
