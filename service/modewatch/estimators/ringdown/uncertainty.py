"""How well a ringdown's poles are known.

The fit's own residual tells that only for measurement noise. Random loads go on exciting the same modes,
and a fit of damped sinusoids absorbs their work unseen: on simulated grids its intervals missed a third
of the time. An autoregression of the same samples allows for the loads, and serves as a witness.
"""

from dataclasses import dataclass

import numpy as np

from modewatch.estimators.autoregression import autoregression
from modewatch.estimators.preparing import despiked
from modewatch.estimators.ringdown.exponentials import Projection
from modewatch.model.block import Complexes, Flags, Floats

SAMPLES_A_WEIGHT = 4
MOST_WEIGHTS = 48
LEAST_ORDER = 4  # with less, measurement noise reads as damping
CONFIRMING_STDS = 2.0
CONFIRMING_SHARE = 0.01  # of the pole
STRONG_SHARE = 0.1  # of the strongest swing's energy: above this, agreeing in frequency is enough
SURE_SHARE = 0.04  # of the pole: a witness that is less sure confirms no weak swing


@dataclass(frozen=True)
class Witness:
    """The autoregression's poles, and the standard deviation of either part of each, in 1/s."""

    poles: Complexes
    stds: Floats

    @classmethod
    def of(cls, series: Floats, rate_hz: float) -> "Witness":
        """`series` has its strongest component first."""
        weights = min(len(series) // SAMPLES_A_WEIGHT, MOST_WEIGHTS)
        series = despiked(series[:, : weights // LEAST_ORDER])
        found = autoregression(series, weights // series.shape[1]).poles(rate_hz)
        return cls(found.s, found.decay_std)

    def nearest(self, pole: complex) -> tuple[complex, float]:
        if not len(self.poles):
            return pole, np.inf
        index = np.abs(self.poles - pole).argmin()
        return complex(self.poles[index]), float(self.stds[index])

    def confirms(self, poles: Complexes, energies: Floats) -> Flags:
        """Which are modes. The others fit the loads' work, which looks like steady swings around a mode."""
        confirmed, claimed = np.zeros(len(poles), bool), set()
        for index in np.argsort(-energies):
            pole = poles[index]
            own, std = self.nearest(pole)
            leeway = CONFIRMING_STDS * std + CONFIRMING_SHARE * abs(pole)
            if energies[index] > STRONG_SHARE * energies.max():
                agrees = abs(pole.imag - own.imag) <= leeway + abs(own.real)
            else:
                agrees = abs(pole - own) <= leeway and std < SURE_SHARE * abs(pole)
            if agrees and own not in claimed:
                confirmed[index] = True
                claimed.add(own)
        return confirmed


def white_noise_stds(model: Projection) -> Floats:
    """For each pole as in `Witness`, were the residual measurement noise alone."""
    jacobian = model.jacobian()
    normal = jacobian.T @ jacobian
    inverse = np.linalg.inv(normal + np.diag(1e-10 * normal.diagonal() + 1e-100))
    variances = np.abs(inverse.diagonal()).reshape(2, -1).max(axis=0)
    return np.sqrt(variances * model.cost / model.residual.size)
