"""Lund's sliding DMD beside PyDMD's HankelDMD, on the same windows with its settings (2023, table 4.1)."""

import warnings

import numpy as np
from pydmd import HankelDMD

from benchmarks.speed.row import Row, best_s
from modewatch.estimators.ringdown import dmd
from modewatch_sim import Damping, Pulse, Simulation, random_grid

RATE_HZ, WINDOW, STEP, STACKING, RANK = 60, 300, 30, 0.2, 10


def measure() -> list[Row]:
    events = [Damping(3.0), Pulse("S0", start_s=0.0)]
    values = Simulation(random_grid(11), events, rate_hz=RATE_HZ, quantities=["freq"]).record(16).values - 50
    windows = [values[first : first + WINDOW] for first in range(RATE_HZ, len(values) - WINDOW, STEP)]

    def ours() -> list[np.ndarray]:
        return [dmd.fit(window, RATE_HZ, order=RANK, stacking=STACKING).values for window in windows]

    def theirs() -> list[np.ndarray]:
        with warnings.catch_warnings(action="ignore"):  # it warns of every window's condition number
            fits = [HankelDMD(svd_rank=RANK, d=round(STACKING * WINDOW)).fit(window.T) for window in windows]
        return [np.log(fit.eigs.astype(complex)) * RATE_HZ for fit in fits]

    apart = max(np.abs(a[:, None] - b).min(axis=1).max() for a, b in zip(ours(), theirs(), strict=True))
    ours_s, theirs_s = (best_s(work, rounds=3) / len(windows) for work in (ours, theirs))
    return [
        Row(
            "Lund's sliding DMD: a 5 s window of 11 channels at 60 Hz",
            "PyDMD's HankelDMD",
            f"{1000 * ours_s:.1f} ms",
            f"{1000 * theirs_s:.0f} ms",
            f"{theirs_s / ours_s:.1f} times as fast; poles within {apart:.0e} /s",
        )
    ]
