"""Every method on the same simulated grids: `python -m benchmarks.methods [RUNS] [METHOD…]`.

Prints the two tables of docs/methods.md.
"""

import sys
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import modewatch
from modewatch.estimators.methods import AMBIENT, RINGDOWN
from modewatch_sim import Damping, Pulse, Simulation, random_grid, two_area
from modewatch_sim.simulation import TrueMode

RATE_HZ = 30
NEAR_SHARE = 0.06  # of the frequency: a mode this close to a true one is that mode


class Case(NamedTuple):
    values: np.ndarray
    modes: list[TrueMode]
    """The first is the inter-area mode, on which the methods are judged."""
    poles: np.ndarray


def case(seed: int, ringdown: bool) -> Case:
    grid = random_grid(seed=seed) if seed % 2 else two_area()
    events = [Damping(5.0), *[Pulse(grid.machines[0].bus, start_s=1)] * ringdown]
    simulation = Simulation(grid, events, rate_hz=RATE_HZ, quantities=["freq"], seed=seed)
    values = simulation.record(18).values[3 * RATE_HZ :] if ringdown else simulation.record(600).values
    return Case(values, simulation.modes(), simulation.model.poles)


def spiked(case: Case, seed: int) -> Case:
    """One sample of one channel is ten times the swing's peak."""
    rng, values = np.random.default_rng(seed), case.values.copy()
    values[rng.integers(len(values)), rng.integers(values.shape[1])] += 5 * np.ptp(values, axis=0).max()
    return case._replace(values=values)


class Score(NamedTuple):
    found: float
    bias_pct: float
    error_pct: float
    covered: float
    shape_error: float
    false_modes: float
    seconds: float


def score(method: str, cases: Sequence[Case]) -> Score:
    modewatch.estimate(cases[0].values, RATE_HZ, method)  # loads the kernels
    rows, false_modes, start = [], 0, time.process_time()
    for values, true_modes, poles in cases:
        modes, true = modewatch.estimate(values, RATE_HZ, method), true_modes[0]
        true_hz = np.abs(poles.imag) / (2 * np.pi)
        false_modes += sum(np.abs(true_hz / mode.frequency_hz - 1).min() > NEAR_SHARE for mode in modes)
        near = [mode for mode in modes if abs(mode.frequency_hz / true.frequency_hz - 1) <= NEAR_SHARE]
        if mode := min(near, key=lambda mode: abs(mode.frequency_hz - true.frequency_hz), default=None):
            shape, (low, high) = np.array(list(true.shape.values())), mode.damping_ci_pct
            cosine = abs(np.vdot(shape, mode.shape)) / np.linalg.norm(shape) / np.linalg.norm(mode.shape)
            rows.append((mode.damping_pct - true.damping_pct, low <= true.damping_pct <= high, cosine))
    seconds = (time.process_time() - start) / len(cases)
    errors, covered, cosines = np.array(rows or [(np.nan,) * 3]).T
    return Score(
        len(rows) / len(cases),
        errors.mean(),
        np.sqrt(np.mean(errors**2)),
        covered.mean(),
        np.median(np.sqrt(1 - cosines**2)),
        false_modes / len(cases),
        seconds,
    )


def table(methods: Sequence[str], cases: Sequence[Case], extra: dict[str, Callable[[str], str]]) -> None:
    header = [
        "method",
        "found",
        "bias",
        "error",
        "interval holds",
        "shape error",
        "false modes",
        *extra,
        "time",
    ]
    print(f"\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for method in methods:
        s = score(method, cases)
        cells = [
            f"`{method}`",
            f"{s.found:.0%}",
            f"{s.bias_pct:+.2f}",
            f"{s.error_pct:.2f}",
            f"{s.covered:.0%}",
        ]
        cells += [f"{s.shape_error:.1%}", f"{s.false_modes:.2f}", *(cell(method) for cell in extra.values())]
        print(f"| {' | '.join(cells)} | {1000 * s.seconds:.0f} ms |", flush=True)


def main(runs: int, chosen: Sequence[str]) -> None:
    ringdowns, ambient = ([case(seed, ringdown) for seed in range(runs)] for ringdown in (True, False))
    spoilt = [spiked(case, seed) for seed, case in enumerate(ringdowns)]

    def with_spike(method: str) -> str:
        s = score(method, spoilt)
        return f"{s.found:.0%}, {s.error_pct:.2f}"

    table([m for m in RINGDOWN if m in chosen], ringdowns, {"with a spike: found, error": with_spike})
    table([m for m in AMBIENT if m in chosen], ambient, {})
    true = [case.modes[0] for case in ambient]
    limit = np.sqrt(
        np.mean([100 * mode.damping_pct / (2 * np.pi * mode.frequency_hz * 600) for mode in true])
    )
    print(f"\nThe statistical limit of the ambient error is {limit:.2f} points.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(int(sys.argv[1]) if sys.argv[1:] else 100, sys.argv[2:] or [*RINGDOWN, *AMBIENT])
