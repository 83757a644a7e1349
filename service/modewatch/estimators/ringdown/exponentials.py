"""Least-squares fits of damped sinusoids with known poles, on top of an offset and a ramp."""

from dataclasses import dataclass

import numpy as np

from modewatch.model.block import Complexes, Floats

# The bisquare gives no weight to a sample this many standard deviations off, and is 99 % efficient.
OUTLIER_SIGMAS = 7.0
RIDGE = 1e-13


def time_courses(poles: Complexes, times_s: Floats) -> Complexes:
    """Samples × poles. Growth is capped, since only a pole that fits noise would overflow."""
    decay = np.minimum(poles.real, 30 / times_s[-1])
    return np.exp(np.outer(times_s, decay + 1j * poles.imag))


@dataclass(frozen=True)
class Projection:
    """The best fit to `samples` for these poles: Re(courses @ amplitudes) plus the trend."""

    poles: Complexes
    times_s: Floats
    weights: Floats
    courses: Complexes
    amplitudes: Complexes
    """Poles × channels."""
    residual: Floats
    basis: Floats
    solver: Floats
    """Takes weighted samples to the weighted basis's coefficients."""

    @classmethod
    def of(cls, samples: Floats, times_s: Floats, poles: Complexes, weights: Floats) -> "Projection":
        courses = time_courses(poles, times_s)
        columns = np.column_stack([courses.real, -courses.imag, np.ones(len(times_s)), times_s])
        basis = columns * weights[:, None]
        gram = basis.T @ basis
        gram[np.diag_indices_from(gram)] *= 1 + RIDGE
        gram[np.diag_indices_from(gram)] += 1e-100  # a real pole's sine is nil
        solver = np.linalg.solve(gram, basis.T)
        found = solver @ (samples * weights[:, None])
        amplitudes = found[: len(poles)] + 1j * found[len(poles) : -2]
        return cls(poles, times_s, weights, courses, amplitudes, samples - columns @ found, basis, solver)

    @property
    def weighted_residual(self) -> Floats:
        return self.residual * self.weights[:, None]

    @property
    def cost(self) -> float:
        return float(np.sum(self.weighted_residual**2))

    def own_energies(self) -> Floats:
        """About how much the cost would rise without each pole, since the others take over what they can."""
        parts = np.concatenate([self.amplitudes.real, self.amplitudes.imag])
        variances = np.sum(self.solver[:-2] ** 2, axis=1)
        return (np.sum(parts**2, axis=1) / np.maximum(variances, 1e-300)).reshape(2, -1).sum(axis=0)

    def jacobian(self) -> Floats:
        """How the fit moves with each σ, then each ω, once the amplitudes follow (Kaufman 1975)."""
        slopes = self.courses * (self.times_s * self.weights)[:, None]
        slopes -= self.basis @ (self.solver @ slopes)
        moves = (slopes[:, None, :] * self.amplitudes.T).reshape(-1, len(self.poles))
        return np.column_stack([moves.real, -moves.imag])


def robust_weights(residual: Floats) -> Floats:
    """Square roots of Tukey's bisquare weights, one a snapshot."""
    sigmas = np.median(np.abs(residual), axis=0) / 0.6745
    distance = np.abs(residual / np.maximum(sigmas, 1e-100)).max(axis=1)
    # A model that fits to rounding error has no outliers.
    distance[np.abs(residual).max(axis=1) < 1e-6] = 0
    return np.maximum(1 - np.minimum(distance / OUTLIER_SIGMAS, 1) ** 2, 1e-3)


def whitening(residual: Floats) -> Floats:
    """Mixes the channels so that their noise is about equal and independent."""
    covariance = residual.T @ residual / len(residual)
    # Shrunk, because a few hundred coloured samples say little about the quietest directions.
    covariance += (0.05 * np.trace(covariance) / len(covariance) + 1e-12) * np.eye(len(covariance))
    mixing = np.linalg.inv(np.linalg.cholesky(covariance)).T
    return mixing / np.linalg.norm(mixing, 2)
