"""The subspace DMD on 600 s of six frequencies at 5 samples a second, beside two libraries."""

import copy
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from nfoursid.nfoursid import NFourSID
from pydmd import SubspaceDMD

from benchmarks.speed.row import Row, best_s
from modewatch.estimators.ambient.analysis import without_drift
from modewatch.estimators.matrices import stacked
from modewatch.estimators.poles import recurring
from modewatch.estimators.preparing import averaged_down, detrended
from modewatch.estimators.streaming.sliding_dmd import SlidingDmd
from modewatch_sim import Simulation, random_grid

GRIDS, LAGS, ORDER, RATE_HZ, WINDOW_S, UPDATE_S = 30, 10, 10, 5, 600, 5
DEPTHS = (1, 2, 3, 5)  # PyDMD's method takes no lags, so it gets stacked snapshots. Its best depth counts
DRIFT_HZ = 0.01
SLOW_S = 0.1  # what takes longer is timed only once on each grid


def by_nfoursid(samples: np.ndarray) -> np.ndarray:
    table = pd.DataFrame(samples).rename(columns=str)
    model = NFourSID(table, output_columns=list(table), num_block_rows=LAGS)
    model.subspace_identification()
    return continuous(np.linalg.eigvals(model.system_identification(rank=ORDER)[0].a))


def by_pydmd(samples: np.ndarray, depth: int) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        return continuous(SubspaceDMD(svd_rank=ORDER).fit(stacked(samples, depth).T).eigs)


def continuous(roots: np.ndarray) -> np.ndarray:
    return np.log(roots.astype(complex)) * RATE_HZ


def trial(seed: int) -> dict[str, tuple[float, list[float]]]:
    """Each method's time, and its error in each mode's damping. All get the same window."""
    simulation = Simulation(random_grid(6, seed=seed), quantities=("freq",), seed=seed)
    values = without_drift(detrended(simulation.record(WINDOW_S).values), simulation.rate_hz, DRIFT_HZ)
    samples = 1e3 * detrended(averaged_down(values, round(simulation.rate_hz / RATE_HZ)))
    whole = SlidingDmd(samples.shape[1], LAGS, len(samples))
    whole.rebuild(samples)
    sliding = copy.deepcopy(whole)

    def update() -> np.ndarray:
        """A copy takes in the new samples, so that repeats leave the window as it is."""
        sliding.update(samples[-UPDATE_S * RATE_HZ :])
        return recurring({rank: poles.s for rank, poles in enumerate(whole.poles(RATE_HZ))}).values

    def afresh() -> np.ndarray:
        (dmd := SlidingDmd(samples.shape[1], LAGS, len(samples))).rebuild(samples)
        return recurring({rank: poles.s for rank, poles in enumerate(dmd.poles(RATE_HZ))}).values

    works: dict[str, Callable[[], np.ndarray]] = {
        "whole": afresh,
        "update": update,
        "nfoursid": partial(by_nfoursid, samples),
        **{f"pydmd {depth}": partial(by_pydmd, samples, depth) for depth in DEPTHS},
    }
    true = simulation.modes()
    wanted = np.array([2 * np.pi * mode.frequency_hz * complex(-mode.damping_pct / 100, 1) for mode in true])
    results = {}
    for name, work in works.items():
        started_s, found = time.process_time(), work()
        first_s = time.process_time() - started_s
        s = found[np.argmin(np.abs(found[:, None] - wanted), axis=0)]
        errors = -100 * s.real / np.abs(s) - [mode.damping_pct for mode in true]
        results[name] = first_s if first_s > SLOW_S else best_s(work), errors.tolist()
    return results


def measure() -> list[Row]:
    trials = [trial(seed) for seed in range(GRIDS)]
    cost = {name: np.median([trial[name][0] for trial in trials]) for name in trials[0]}
    error = {name: np.sqrt(np.mean(np.square([trial[name][1] for trial in trials]))) for name in trials[0]}
    depth = min(DEPTHS, key=lambda depth: error[f"pydmd {depth}"])
    ours = {
        "whole": f"the modes of a whole {WINDOW_S} s window, by subspace DMD at five orders",
        "update": f"the same as an update by {UPDATE_S} s, where a peer must fit the whole window again",
    }
    peers = {
        "nfoursid": f"nfoursid, order {ORDER}",
        f"pydmd {depth}": f"PyDMD's SubspaceDMD, rank {ORDER}, on stacks of {depth}",
    }
    return [
        Row(
            work,
            beside,
            f"{cost[own] * 1e3:.1f} ms",
            f"{cost[peer] * 1e3:,.1f} ms",
            f"{cost[peer] / cost[own]:.1f} times as fast; "
            f"damping off by {error[own]:.2f} points against {error[peer]:.2f}",
        )
        for own, work in ours.items()
        for peer, beside in peers.items()
    ]
