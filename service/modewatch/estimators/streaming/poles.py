"""The oscillating poles of a fitted state-space model."""

from dataclasses import dataclass

import numpy as np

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
        values, vectors = np.linalg.eig(self.transition)
        swings = values.imag > 0
        left, right, values = np.linalg.inv(vectors)[swings], vectors.T[swings], values[swings]
        size = np.sqrt(_quadratic(left, self.covariance))
        variance = _quadratic(left, self.noise) * _quadratic(right, self.precision)
        return Poles(
            s=np.log(values.astype(complex)) * rate_hz,
            decay_std=np.sqrt(variance / 2) / np.abs(values) * rate_hz,
            shapes=2 * size[:, None] * (right @ self.output.T),
            filters=(left @ self.from_past / size[:, None]).astype(complex),
        )


def _quadratic(rows: Complexes, matrix: Floats) -> Floats:
    return np.abs(((rows @ matrix) * rows.conj()).sum(axis=1).real) + 1e-300
