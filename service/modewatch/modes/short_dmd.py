"""Lund's DMD on the last few cycles, which is right where a swing is large beside the noise."""

import math

import numpy as np

from modewatch.estimators.ringdown import dmd
from modewatch.model.block import Floats
from modewatch.modes.recent import Change
from modewatch.oscillations.narrowband import reach_hz

WINDOW_S, WINDOW_CYCLES = 30.0, 10.0
MIN_CYCLES = 6.0  # since the last gap
RANKS = (4, 6, 8, 10)
MIN_RISE = 5.0  # of the window's mean size: under it the random loads mislead the fit, and it reads low
HEALTHY_RATIO = 0.1  # the damping that the normal is taken to have had, which tells how hard the loads push


def window_s(frequency_hz: float) -> float:
    return max(WINDOW_S, WINDOW_CYCLES / frequency_hz)


def large_swing(samples: Floats, rate_hz: float, whole: complex, rise: float) -> Change | None:
    """The pole near that of the `whole` window, if the swing is large enough and every rank finds it.

    `rise` is the swing's latest size beside its normal.
    """
    frequency_hz, gaps = whole.imag / math.tau, np.flatnonzero(np.isnan(samples).any(axis=1))
    changes = np.diff(samples[gaps.max(initial=-1) + 1 :], axis=0)
    seconds = len(changes) / rate_hz
    if seconds < max(MIN_CYCLES / frequency_hz, WINDOW_S / 2) or not changes.any():
        return None
    rise *= math.sqrt(np.mean(changes**2) / (np.mean(changes[len(changes) // 2 :] ** 2) + 1e-300))
    if rise < MIN_RISE:
        return None
    reach, poles = math.tau * reach_hz(frequency_hz), np.zeros(len(RANKS), complex)
    for index, rank in enumerate(RANKS):
        found = dmd.fit(changes, rate_hz, order=rank).values
        near = found[(np.abs(found.imag - whole.imag) <= reach) & (np.abs(found.real) < whole.imag / 2)]
        if not len(near):
            return None
        # A high rank may put a pole of the noise right beside the swing's.
        poles[index] = max(near, key=lambda s: _explained(changes, s / rate_hz))
    s = complex(np.median(poles.real), np.median(poles.imag))
    by_loads = math.sqrt(HEALTHY_RATIO * whole.imag / seconds) / rise
    window_s = (len(changes) + 1) / rate_hz
    return Change(s, math.hypot(by_loads, float(poles.real.std())), window_s, math.inf, 1.0, whole)


def _explained(samples: Floats, per_sample: complex) -> float:
    """The energy that one pole accounts for."""
    wave = np.exp(per_sample * np.arange(len(samples)))
    return float(np.sum(np.abs(wave.conj() @ samples) ** 2) / np.vdot(wave, wave).real)
