"""The oscillating poles of a fitted state-space model."""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy.linalg import lapack

from modewatch.model.block import Complexes, Floats


@dataclass(frozen=True)
class Poles:
    """One model's poles of positive frequency. Each has a complex coordinate z of unit variance."""

    s: Complexes
    """In 1/s: minus the decay rate, plus i times the angular frequency."""
    decay_std: Floats
    """The standard deviation of the decay rate, were the model's order right."""
    shapes: Complexes
    """Poles × channels: a pole adds Re(shape · z) to the channels."""
    filters: Complexes
    """Poles × (lags · channels): z from the latest samples, the newest first."""

    @property
    def frequency_hz(self) -> Floats:
        return self.s.imag / (2 * np.pi)

    @property
    def damping_pct(self) -> Floats:
        return -100 * self.s.real / np.abs(self.s)


@dataclass(frozen=True)
class StateModel:
    """x' = transition · x + noise, and the next sample is about output · x."""

    transition: Floats
    output: Floats
    from_past: Floats
    """x from the latest samples, the newest first."""
    covariance: Floats
    """Of x."""
    noise: Floats
    """The covariance of the noise."""
    precision: Floats
    """The inverse of the sum of x xᵀ over the samples fitted."""

    def poles(self, rate_hz: float) -> Poles:
        real, imag, left, right, _ = lapack.dgeev(self.transition)
        matrices = (left, right, self.output, self.from_past, self.covariance, self.noise, self.precision)
        return Poles(
            *_swings(real, imag, float(rate_hz), *(np.ascontiguousarray(m, float) for m in matrices))
        )


@njit(cache=True, nogil=True, fastmath={"contract", "reassoc"})
def _swings(
    real: Floats,
    imag: Floats,
    rate_hz: float,
    left: Floats,
    right: Floats,
    output: Floats,
    from_past: Floats,
    covariance: Floats,
    noise: Floats,
    precision: Floats,
) -> tuple[Complexes, Floats, Complexes, Complexes]:
    """The parts of `Poles`. LAPACK gives a complex eigenvector as two columns, side by side."""
    firsts, states = [k for k in range(len(imag)) if imag[k] > 0], range(len(imag))
    s, decay_std = np.empty(len(firsts), np.complex128), np.empty(len(firsts))
    shapes = np.zeros((len(firsts), len(output)), np.complex128)
    filters = np.zeros((len(firsts), from_past.shape[1]), np.complex128)
    u, v = np.empty(len(imag), np.complex128), np.empty(len(imag), np.complex128)
    for m, k in enumerate(firsts):
        overlap = 1e-100j
        for i in states:
            u[i], v[i] = complex(left[i, k], -left[i, k + 1]), complex(right[i, k], right[i, k + 1])
            overlap += u[i] * v[i]
        value, size = complex(real[k], imag[k]), np.sqrt(_quadratic(u, covariance)) / abs(overlap)
        variance = _quadratic(u, noise) * _quadratic(v, precision) / abs(overlap) ** 2
        s[m], decay_std[m] = np.log(value) * rate_hz, np.sqrt(variance / 2) / abs(value) * rate_hz
        for i in states:
            weight = u[i] / overlap / size
            for c in range(len(output)):
                shapes[m, c] += 2 * size * output[c, i] * v[i]
            for j in range(from_past.shape[1]):
                filters[m, j] += weight * from_past[i, j]
    return s, decay_std, shapes, filters


@njit(cache=True, nogil=True, fastmath={"contract", "reassoc"})
def _quadratic(vector: Complexes, matrix: Floats) -> float:
    total = 0.0
    for i, first in enumerate(vector):
        for j, second in enumerate(vector):
            total += matrix[i, j] * (first.real * second.real + first.imag * second.imag)
    return abs(total) + 1e-300
