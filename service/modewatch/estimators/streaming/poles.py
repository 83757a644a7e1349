"""The oscillating poles of a fitted state-space model."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from modewatch.kernels import REORDERED, kernel, part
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


@kernel("f8[::1], f8[::1], f8" + ", f8[:, ::1]" * 7, fastmath=REORDERED)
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
    count, states = 0, range(len(imag))
    for k in states:
        count += imag[k] > 0
    s, decay_std = np.empty(count, np.complex128), np.empty(count)
    shapes = np.empty((count, len(output)), np.complex128)
    filters = np.empty((count, from_past.shape[1]), np.complex128)
    u, v = np.empty(len(imag), np.complex128), np.empty(len(imag), np.complex128)
    m = -1
    for k in states:
        if not imag[k] > 0:
            continue
        m += 1
        overlap = 1e-100j
        for i in states:
            u[i], v[i] = complex(left[i, k], -left[i, k + 1]), complex(right[i, k], right[i, k + 1])
            overlap += u[i] * v[i]
        value, size = complex(real[k], imag[k]), np.sqrt(_quadratic(u, covariance)) / abs(overlap)
        variance = _quadratic(u, noise) * _quadratic(v, precision) / abs(overlap) ** 2
        s[m], decay_std[m] = (
            complex(np.log(abs(value)), np.arctan2(imag[k], real[k])) * rate_hz,
            np.sqrt(variance / 2) / abs(value) * rate_hz,
        )
        for c in range(len(output)):
            shapes[m, c] = 0
        for j in range(from_past.shape[1]):
            filters[m, j] = 0
        for i in states:
            weight = u[i] * overlap.conjugate() * (1 / abs(overlap) ** 2 / size)
            for c in range(len(output)):
                shapes[m, c] += 2 * size * output[c, i] * v[i]
            for j in range(from_past.shape[1]):
                filters[m, j] += weight * from_past[i, j]
    return s, decay_std, shapes, filters


@part
def _quadratic(vector: Complexes, matrix: Floats) -> float:
    total = 0.0
    for i in range(len(vector)):
        for j in range(len(vector)):
            total += matrix[i, j] * (vector[i].real * vector[j].real + vector[i].imag * vector[j].imag)
    return abs(total) + 1e-300
