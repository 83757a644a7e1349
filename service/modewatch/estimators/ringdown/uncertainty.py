"""How well a ringdown's poles are known, when random loads go on exciting the same modes.

That noise peaks at a mode's own frequency, which is just where the fit has absorbed it. So the residual's
spectrum beside the mode is fitted as a floor plus a resonance, allowing for what was absorbed (restricted
likelihood), and that gives the noise that the pole really saw.
"""

from dataclasses import dataclass

import numpy as np

from modewatch.estimators.ringdown.exponentials import Projection
from modewatch.model.block import Complexes, Floats

NEARBY_BINS = 17
PEAK_OVER_FLOOR = np.logspace(-1.5, 4, 23)  # the resonances that are weighed against each other
MARGIN_SIGMAS = 2.15  # Student's t for 95 %, with what those bins leave free


@dataclass(frozen=True)
class Uncertainty:
    """One figure a pole."""

    decay_margin: Floats
    """Half of a 95 % interval of σ, in 1/s."""
    turning_margin: Floats
    """The same for ω."""
    clearness: Floats
    """The swing's energy over that which noise alone would give it."""


def uncertainty(model: Projection) -> Uncertainty:
    count = len(model.poles)
    jacobian = model.jacobian()
    normal = jacobian.T @ jacobian
    inverse = np.linalg.inv(normal + np.diag(1e-10 * normal.diagonal() + 1e-100))
    noises = np.array([noise_seen(model, index) for index in range(count)])
    margins = MARGIN_SIGMAS * np.sqrt(np.abs(inverse.diagonal()) * np.tile(noises[:, 1], 2))
    # A method that does not minimise the misfit is off by a further step, which the residual shows.
    steps = np.abs(inverse @ (jacobian.T @ model.weighted_residual.ravel()))
    margins = np.maximum(np.hypot(margins, steps), steps + margins / 2)
    energy = np.sum(np.abs(model.courses) ** 2, axis=0) * np.sum(np.abs(model.amplitudes) ** 2, axis=1) / 4
    return Uncertainty(margins[:count], margins[count:], energy / noises[:, 0])


def noise_seen(model: Projection, index: int) -> tuple[float, float]:
    """The variances of the white noise that would disturb a pole's amplitude, and the pole, as much."""
    pole, shape, course = model.poles[index], model.amplitudes[index], model.courses[:, index]
    count = len(model.times_s)
    turnings = 2 * np.pi * np.fft.fftfreq(count, model.times_s[1])
    bins = np.argsort(np.where(turnings > 0, np.abs(turnings - pole.imag), np.inf))
    bins = bins[: min(NEARBY_BINS, (count - 1) // 2)]
    along = model.weighted_residual @ shape.conj() / max(float(np.linalg.norm(shape)), 1e-300)
    seen = np.fft.fft(along, norm="ortho")[bins]
    absorbed = np.linalg.qr(np.fft.fft([course, course * model.times_s])[:, bins].T)[0]
    width = max(abs(pole.real), 1 / model.times_s[-1])
    spectra = 1 + np.outer(PEAK_OVER_FLOOR, 1 / (1 + ((turnings[bins] - pole.imag) / width) ** 2))
    floors, chances = restricted_fits(seen, absorbed, spectra)
    amplitude_noise, pole_noise = (chances * floors) @ spectra @ np.abs(absorbed) ** 2
    return max(float(amplitude_noise), 1e-20), float(pole_noise)


def restricted_fits(seen: Complexes, absorbed: Complexes, spectra: Floats) -> tuple[Floats, Floats]:
    """For each shape of spectrum, its level and its probability, given all that was not absorbed."""
    weighted = absorbed.conj().T / spectra[:, None, :]
    gram, moments = weighted @ absorbed, weighted @ seen
    explained = np.sum(moments.conj() * np.linalg.solve(gram, moments[..., None])[..., 0], axis=1).real
    free = len(seen) - absorbed.shape[1]
    levels = np.maximum((np.abs(seen) ** 2 / spectra).sum(axis=1) - explained, 1e-100) / free
    evidence = -free * np.log(levels) - np.log(spectra).sum(axis=1) - np.linalg.slogdet(gram)[1]
    chances = np.exp(evidence - evidence.max())
    return levels, chances / chances.sum()
