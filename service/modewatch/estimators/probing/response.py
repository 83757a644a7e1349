"""Fits a frequency response to the spectra of a test, by least squares that are weighted for the noise.

    Y(s) = Σ (R / (s - λ) + R* / (s - λ*)) U(s) + (a smooth rest) U(s)

The state at the ends of the stretch adds terms of the same form with U = 1, so no window is needed. For given
poles λ all else is linear, and Gauss-Newton steps move only the poles.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from modewatch.model.block import Complexes, Floats

RIDGE = 1e-11
MOST_STEPS, MOST_HALVINGS = 12, 4
SETTLED = 0.5  # a step that gains fewer noise variances moves no pole by its own deviation


@dataclass(frozen=True)
class Spectra:
    """The Fourier bins of a test."""

    s: Complexes
    outputs: Complexes
    """Bins × outputs."""
    drives: Complexes
    """Bins × inputs, and a last column of ones for the ends of the stretch."""
    whitening: Complexes
    """Bins × outputs × outputs."""

    def swings(self, poles: Complexes, power: int = 1) -> Complexes:
        """Bins × poles × 2 × drives: the terms of a residue's real part, and of its imaginary part."""
        upper, lower = ((self.s[:, None] - half) ** -power for half in (poles, poles.conj()))
        return np.stack([upper + lower, 1j * (upper - lower)], axis=2)[..., None] * self.drives[:, None, None]

    def rest(self) -> Complexes:
        """Bins × terms: what does not swing, such as the governors, and what lies beyond the band."""
        low, high = abs(self.s[0]), abs(self.s[-1])
        lags = [1 / (self.s + corner) for corner in (0, low, np.sqrt(low * high), high)]
        terms = np.column_stack([*lags, *((self.s / high) ** power for power in range(3))])
        return (terms[:, :, None] * self.drives[:, None]).reshape(len(self.s), -1)

    def columns(self, terms: Complexes) -> Floats:
        """Real least squares' columns, one for each term and output."""
        terms = terms.reshape(len(self.s), -1)
        whitened = terms.T[:, None, :, None] * self.whitening.transpose(2, 0, 1)
        return _real(whitened.reshape(terms.shape[1] * self.outputs.shape[1], self.outputs.size))

    def white(self, values: Complexes) -> Floats:
        return _real((self.whitening @ values[:, :, None]).reshape(1, -1))[:, 0]


class Response:
    """The best fit with these poles."""

    def __init__(self, spectra: Spectra, poles: Complexes) -> None:
        self.spectra, self.poles = spectra, poles
        swings = spectra.swings(poles)
        self._design = spectra.columns(np.hstack([swings.reshape(len(swings), -1), spectra.rest()]))
        self._gram = _Gram(self._design)
        target = spectra.white(spectra.outputs)
        weights = self._gram.solve(self._design.T @ target)
        self.residual = target - self._design @ weights
        self.cost = float(self.residual @ self.residual)
        self.variance = self.cost / max(len(target) - len(weights), 1)
        shape = (*swings.shape[1:], spectra.outputs.shape[1])
        self._parts = weights[: np.prod(shape)].reshape(shape)

    @property
    def residues(self) -> Complexes:
        """Poles × inputs × outputs."""
        return self._parts[:, 0, :-1] + 1j * self._parts[:, 1, :-1]

    def gain_from(self, pole: complex) -> float:
        """By how much one more pole would lower the cost."""
        new = self._unexplained(self.spectra.columns(self.spectra.swings(np.array([pole]))))
        along = new.T @ self.residual
        return float(along @ _Gram(new).solve(along))

    def refined(self) -> "Response":
        """With the poles moved to where they fit best."""
        best = self
        for _ in range(MOST_STEPS):
            slopes = best._slopes()
            along = slopes.T @ best.residual
            step = _Gram(slopes).solve(along)
            if step @ along < SETTLED * best.variance:
                break
            moves = step[::2] + 1j * step[1::2]
            tries = (Response(self.spectra, best.poles + moves / 2**n) for n in range(MOST_HALVINGS))
            if (better := next((tried for tried in tries if tried.cost < best.cost), None)) is None:
                break
            best = better
        return best

    def pole_stds(self) -> Floats:
        """Of either part of each pole, in 1/s."""
        variances = _Gram(self._slopes()).solve(np.eye(2 * len(self.poles))).diagonal()
        return np.sqrt(self.variance * np.abs(variances).reshape(-1, 2).max(axis=1))

    def answers(self) -> Floats:
        """For each pole, the noise variances by which the cost would rise if the inputs did not move it."""
        covariance = self._gram.solve(np.eye(self._design.shape[1]))
        places = np.arange(self._parts.size).reshape(self._parts.shape)[:, :, :-1]
        rises = [
            parts.ravel() @ np.linalg.solve(covariance[np.ix_(own.ravel(), own.ravel())], parts.ravel())
            for own, parts in zip(places, self._parts[:, :, :-1], strict=True)
        ]
        return np.array(rises) / self.variance

    def _slopes(self) -> Floats:
        """How the fit moves with each pole's σ and ω, once the residues follow (Kaufman 1975)."""
        terms = self.spectra.swings(self.poles, power=2)
        turned = np.stack([-self._parts[:, 1], self._parts[:, 0]], axis=1)  # the residues times j
        moves = [
            self.spectra.white(np.tensordot(terms[:, at], parts[at], 2))
            for at in range(len(self.poles))
            for parts in (self._parts, turned)
        ]
        return self._unexplained(np.column_stack(moves))

    def _unexplained(self, columns: Floats) -> Floats:
        return columns - self._design @ self._gram.solve(self._design.T @ columns)


class _Gram:
    """The normal equations of some columns, which may differ widely in size."""

    def __init__(self, columns: Floats) -> None:
        gram = columns.T @ columns
        self._sizes = np.sqrt(gram.diagonal()) + 1e-150
        self._factor = cho_factor(gram / np.outer(self._sizes, self._sizes) + RIDGE * np.eye(len(gram)))

    def solve(self, right: Floats) -> Floats:
        sizes = self._sizes.reshape(-1, *[1] * (right.ndim - 1))
        return cho_solve(self._factor, right / sizes) / sizes


def _real(rows: Complexes) -> Floats:
    """Each complex row as a column of its real and imaginary parts."""
    return np.ascontiguousarray(rows).view(np.float64).T
