"""One update of the modes from 600 s of six frequencies, at 5 samples a second."""

import copy
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from nfoursid.nfoursid import NFourSID
from pydmd import HankelDMD

from benchmarks.speed.row import Row, best_s
from modewatch import Monitor
from modewatch.tracking.ambient import RRLS_COMPONENTS
from modewatch.tracking.sightings import sightings
from modewatch_sim import Simulation, random_grid

GRIDS, LAGS, ORDER, RATE_HZ = 30, 10, 10, 5


def by_nfoursid(samples: np.ndarray) -> np.ndarray:
    table = pd.DataFrame(samples).rename(columns=str)
    model = NFourSID(table, output_columns=list(table), num_block_rows=LAGS)
    model.subspace_identification()
    return np.linalg.eigvals(model.system_identification(rank=ORDER)[0].a)


def by_pydmd(samples: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        return HankelDMD(svd_rank=ORDER, d=LAGS).fit(samples.T).eigs


OURS = {False: "sliding DMD", True: "with RRLS as a witness"}
PEERS = {f"nfoursid, order {ORDER}": by_nfoursid, "PyDMD's HankelDMD": by_pydmd}


def trial(seed: int) -> dict[str, tuple[float, list[float]]]:
    """Each method's time, and its error in each mode's damping. The peers get the monitor's own window."""
    simulation = Simulation(random_grid(6, seed=seed), quantities=("freq",), seed=seed)
    monitor = Monitor(phasors=False)
    monitor.feed(simulation.record(701))
    history, ambient = monitor._state.analysis.history, monitor._state.analysis.ambient
    samples, latest = history.slow.last().astype(float) * 1e3, ambient.mixed[-5 * RATE_HZ :]
    dmd, rrls = copy.deepcopy(ambient.dmd), copy.deepcopy(ambient.rrls)
    loadings = ambient.components.loadings / ambient.components.scales

    def ours(witness: bool) -> np.ndarray:
        """Copies take in 5 s, so that repeats leave the window as it is. Then five orders are clustered."""
        dmd.update(latest)
        models = {"dmd": ambient.dmd.poles(RATE_HZ)}
        if witness:
            rrls.update(latest[:, :RRLS_COMPONENTS])
            models["rrls"] = ambient.rrls.poles(RATE_HZ)
        return np.array([found.s for found in sightings(models, len(loadings), loadings)])

    works = {OURS[witness]: partial(ours, witness) for witness in OURS}
    works |= {name: partial(poles_of, peer, samples) for name, peer in PEERS.items()}
    true = simulation.modes()
    wanted = np.array([2 * np.pi * mode.frequency_hz * complex(-mode.damping_pct / 100, 1) for mode in true])
    results = {}
    for name, work in works.items():
        found = work()
        s = found[np.argmin(np.abs(found[:, None] - wanted), axis=0)]
        errors = -100 * s.real / np.abs(s) - [mode.damping_pct for mode in true]
        results[name] = best_s(work, rounds=1 if "nfoursid" in name else 10), errors.tolist()
    return results


def poles_of(peer: Callable[[np.ndarray], np.ndarray], samples: np.ndarray) -> np.ndarray:
    return np.log(peer(samples).astype(complex)) * RATE_HZ


def measure() -> list[Row]:
    trials = [trial(seed) for seed in range(GRIDS)]
    cost = {name: np.median([one[name][0] for one in trials]) for name in trials[0]}
    error = {name: np.sqrt(np.mean(np.square([one[name][1] for one in trials]))) for name in trials[0]}
    return [
        Row(
            f"one update of the modes from 600 s, {own}",
            name,
            f"{cost[own] * 1e3:.1f} ms",
            f"{cost[name] * 1e3:,.0f} ms",
            f"{cost[name] / cost[own]:.1f} times faster; "
            f"damping off by {error[own]:.2f} points against {error[name]:.2f}",
        )
        for own in OURS.values()
        for name in PEERS
    ]
