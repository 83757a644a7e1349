"""Lund's DMD on the last few cycles, which is right where a swing is large beside the noise."""

import math

import numpy as np

from modewatch.estimators.ringdown import dmd
from modewatch.model.block import Floats
from modewatch.modes.recent import Change
from modewatch.oscillations.narrowband import reach_hz

WINDOW_S, WINDOW_CYCLES = 30.0, 10.0
RANKS = (4, 6, 8, 10)


def window_s(frequency_hz: float) -> float:
    return max(WINDOW_S, WINDOW_CYCLES / frequency_hz)


def large_swing(samples: Floats, rate_hz: float, whole: complex, rise: float) -> Change | None:
    """The pole near that of the `whole` window, if every rank finds it.

    `rise` is the swing's size beside its normal, which sets how much the random loads can mislead the fit.
    """
    samples = samples[:, np.isfinite(samples).all(axis=0)]
    if not samples.any():
        return None
    poles = []
    for rank in RANKS:
        found = dmd.fit(np.diff(samples, axis=0), rate_hz, order=min(rank, samples.shape[1] * 4)).values
        poles.append(found[np.argmin(np.abs(found - whole))])
    s, seconds = complex(np.median(np.real(poles)), np.median(np.imag(poles))), len(samples) / rate_hz
    if max(abs(pole.imag - whole.imag) for pole in poles) > math.tau * reach_hz(whole.imag / math.tau):
        return None
    healthy_decay = 0.1 * whole.imag
    by_loads = math.sqrt(healthy_decay / seconds) / rise
    return Change(s, math.hypot(by_loads, float(np.std(np.real(poles)))), seconds, math.inf, 1.0, whole)
