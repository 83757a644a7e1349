"""Variable projection (Golub and Pereyra 1973) with Tukey's robust loss.

It minimises the misfit itself, and so reaches the statistical limit in white noise. Prony's clusters give
the start. Poles are then added while the residual holds a damped swing, and dropped if they explain nothing.
"""

import numpy as np

from modewatch.estimators.poles import Poles
from modewatch.estimators.preparing import despiked
from modewatch.estimators.ringdown import prony
from modewatch.estimators.ringdown.exponentials import Projection, robust_weights, whitening
from modewatch.model.block import Complexes, Floats

MAX_POLES = 10
ITERATIONS = 15
# Each real parameter must explain this many noise variances. Coloured noise asks for more than BIC's 6.
GAIN_PER_PARAMETER = 10.0
# Two poles more alike than this, in time course and shape, are one mode and the noise around it.
MAX_LIKENESS = 0.8
COLOUR_LAGS = 10
MAX_COLOURING = 5.0  # more is a mode that the fit still lacks
EXACT = 1e-9  # a share of the signal's energy that is only rounding error


def fit(samples: Floats, rate_hz: float, *, order: int | None = None) -> Poles:
    """`order` is that of the Prony fit at the start."""
    clean = despiked(samples)
    orders = prony.orders_for(len(samples), order, most=48, tries=5)
    start = prony.over_orders(clean, rate_hz, orders, prony.fitted_residues)
    times_s = np.arange(len(samples)) / rate_hz
    weights = np.where((clean == samples).all(axis=1), 1.0, 1e-3)
    model = pruned(samples, Projection.of(samples, times_s, start.values, weights))
    model = grown(samples, pruned(samples, refined(samples, model)))
    for _ in range(2):
        mixed = samples @ whitening(model.weighted_residual)
        weights = robust_weights(model.residual)
        poles = refined(mixed, Projection.of(mixed, times_s, model.poles, weights)).poles
        model = pruned(samples, Projection.of(samples, times_s, poles, weights))
    return Poles(model.poles, len(model.poles) + int((model.poles.imag > 0).sum()), start.over_orders)


def with_poles(samples: Floats, model: Projection, poles: Complexes) -> Projection:
    return Projection.of(samples, model.times_s, poles, model.weights)


def refined(samples: Floats, model: Projection) -> Projection:
    """Levenberg-Marquardt on the poles alone."""
    count, caution = len(model.poles), 1e-4
    fastest, duration_s = 1 / model.times_s[1], model.times_s[-1]
    for _ in range(ITERATIONS if count else 0):
        jacobian = model.jacobian()
        normal, gradient = jacobian.T @ jacobian, jacobian.T @ model.weighted_residual.ravel()
        while True:
            step = np.linalg.solve(normal + np.diag(caution * normal.diagonal() + 1e-100), gradient)
            decay = np.clip(model.poles.real + step[:count], -fastest, 10 / duration_s)
            turning = np.minimum(np.abs(model.poles.imag + step[count:]), 3 * fastest)
            trial = with_poles(samples, model, decay + 1j * turning)
            if trial.cost < model.cost:
                break
            if (caution := caution * 10) > 100:
                return model
        settled = model.cost - trial.cost < 0.05 * model.cost / samples.size
        model, caution = trial, caution / 10
        if settled:
            break
    return model


def worth(samples: Floats, without: Projection, with_it: Projection) -> float:
    """Above 1 if the extra pole earns its parameters."""
    noise = (
        max(with_it.cost * colouring(with_it.weighted_residual), EXACT * np.sum(samples**2)) / samples.size
    )
    return (without.cost - with_it.cost) / noise / (GAIN_PER_PARAMETER * 2 * (1 + samples.shape[1]))


def colouring(residual: Floats) -> float:
    """The noise's density where it has its power, over its mean: 1 if white, more for the loads' work."""
    lagged = np.array([np.vdot(residual[lag:], residual[:-lag]) for lag in range(1, COLOUR_LAGS + 1)])
    squares = np.sum((lagged / max(np.vdot(residual, residual), 1e-300)) ** 2)
    return float(np.clip(1 + 2 * (squares - COLOUR_LAGS / residual.size), 1, MAX_COLOURING))


def twins(model: Projection) -> np.ndarray:
    """Which swinging poles have another that is hard to tell from them."""
    likeness = np.ones((len(model.poles),) * 2)
    for columns in (model.courses, model.amplitudes.T):
        unit = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
        likeness *= np.abs(unit.conj().T @ unit)
    np.fill_diagonal(likeness, 0)
    return (likeness.max(axis=1, initial=0) > MAX_LIKENESS) & (
        model.poles.imag > 2 * np.abs(model.poles.real)
    )


def pruned(samples: Floats, model: Projection) -> Projection:
    while count := len(model.poles):
        fewer = [with_poles(samples, model, np.delete(model.poles, index)) for index in range(count)]
        best = min(fewer, key=lambda trial: trial.cost)
        if count <= MAX_POLES and worth(samples, best, model) > 1:
            break
        model = best
    return model


def grown(samples: Floats, model: Projection) -> Projection:
    refused = 0
    tried: list[complex] = []
    while len(model.poles) < MAX_POLES and refused < 2:
        tried.append(strongest_swing(model, tried))
        trial = refined(samples, with_poles(samples, model, np.append(model.poles, tried[-1])))
        if worth(samples, model, trial) <= 1:
            break
        if twins(trial).sum() > twins(model).sum():
            refused += 1
        else:
            model = trial
    return model


def strongest_swing(model: Projection, tried: list[complex]) -> complex:
    """The pole, on a coarse grid and away from those tried, that matches the residual best."""
    decays = np.array([0.05, 0.2, 0.5, 1.2])
    envelopes = np.exp(-np.outer(decays, model.times_s))
    envelopes /= np.linalg.norm(envelopes, axis=1, keepdims=True)
    length = 4 * len(model.times_s)
    spectra = np.fft.rfft(envelopes[:, :, None] * model.weighted_residual, length, axis=1)
    power = (np.abs(spectra) ** 2).sum(axis=2)
    turnings = 2 * np.pi * np.fft.rfftfreq(length, model.times_s[1])
    for pole in tried:
        power[:, np.abs(turnings - pole.imag) < 0.3] = 0
    row, column = np.unravel_index(power.argmax(), power.shape)
    return complex(-decays[row], max(turnings[column], turnings[1]))
