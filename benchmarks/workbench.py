"""Probing tests and pooled ringdowns against known modes: `python -m benchmarks.workbench [RUNS]`.

Prints the tables of docs/testing-a-mode.md.
"""

import sys
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import modewatch
from modewatch.estimators.mode import FittedMode
from modewatch_sim import Damping, Probe, Pulse, Simulation, random_grid, two_area

BRAKES = 6


@dataclass(frozen=True)
class Binary(Probe):
    """Up or down at random, every 0.3 s."""

    def values(self, times: np.ndarray) -> np.ndarray:
        signs = np.random.default_rng(self.seed).choice([-1, 1], 10_000)

        def at(seconds: np.ndarray) -> np.ndarray:
            return signs[(seconds / 0.3).astype(int)] * (seconds >= 0)

        return self.rms * (at(times - 1e-6) + at(times + 1e-6)) / 2  # a sample on a step has its middle


TESTS = {
    "two areas, random steps of ±20 MW, 2 min": (lambda seed: two_area(), Binary, 20, 120),
    "two areas, tones of 20 MW, 10 min": (lambda seed: two_area(), Probe, 20, 600),
    "random grids, random steps of ±20 MW, 10 min": (lambda seed: random_grid(seed=seed), Binary, 20, 600),
    "two areas, tones of 5 MW, 10 min": (lambda seed: two_area(), Probe, 5, 600),
}


def nearest(modes: Sequence[FittedMode], frequency_hz: float) -> FittedMode | None:
    near = [mode for mode in modes if abs(mode.frequency_hz / frequency_hz - 1) < 0.1]
    return min(near, key=lambda mode: abs(mode.frequency_hz - frequency_hz), default=None)


def figures(modes: Sequence[FittedMode | None], true_pct: float) -> str:
    """The error, and how often the interval holds, among those that were found."""
    found = [mode for mode in modes if mode]
    errors = np.array([mode.damping_pct - true_pct for mode in found])
    holds = sum(mode.damping_ci_pct[0] < true_pct < mode.damping_ci_pct[1] for mode in found)
    return f"{errors.mean():+.2f} | {np.sqrt(np.mean(errors**2)):.2f} | {holds} of {len(found)}"


def probing(runs: int) -> None:
    print(
        "| test | with the input: bias | error | interval holds | without: bias | error | interval holds "
        "| residue's error |"
    )
    print("| --- " * 8 + "|")
    for name, (make, kind, rms, seconds) in TESTS.items():
        known, blind, residues = [], [], []
        for seed in range(1000, 1000 + runs):
            grid = make(seed)
            # Where the mode is largest, as a test would be planned.
            shape = Simulation(grid).modes()[0].shape
            probe = kind(max(shape, key=lambda station: abs(shape[station])), rms, seed=seed)
            simulation = Simulation(grid, [Damping(10.0), probe], quantities=["freq"], seed=seed)
            block, true = simulation.record(seconds), simulation.modes()[0]
            known.append(
                nearest(modewatch.estimate(block, inputs=probe.values(block.times)), true.frequency_hz)
            )
            blind.append(nearest(modewatch.estimate(block), true.frequency_hz))
            if mode := known[-1]:
                model, pole = simulation.model, 2 * np.pi * true.frequency_hz * (1j - 0.1 / np.sqrt(0.99))
                residue = model.outputs["va"][:, 0] * pole / (2 * np.pi) * model.inputs[0, 0] / 2
                residues.append(np.linalg.norm(mode.residue - residue) / np.linalg.norm(residue))
        print(
            f"| {name} | {figures(known, 10)} | {figures(blind, 10)} | {np.median(residues):.1%} |",
            flush=True,
        )


def pooling(runs: int) -> None:
    singles, pools = [], []
    for seed in range(runs):
        grid = random_grid(seed=seed) if seed % 2 else two_area()
        events = [Damping(5.0), Pulse(grid.machines[0].bus, start_s=1, every_s=60)]
        simulation = Simulation(grid, events, quantities=["freq"], seed=seed)
        values, hz = simulation.record(60 * BRAKES).values, simulation.modes()[0].frequency_hz
        results = [modewatch.estimate(own[30:180], 10) for own in np.split(values, BRAKES)]
        singles += [nearest(result, hz) for result in results]
        pools.append(nearest(modewatch.pool(results), hz))
    print("\n| | bias | error | interval holds |\n| --- | --- | --- | --- |")
    print(f"| one ringdown | {figures(singles, 5)} |\n| {BRAKES} pooled | {figures(pools, 5)} |")


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 20
    probing(count)
    pooling(3 * count)
