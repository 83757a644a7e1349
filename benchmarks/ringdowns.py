"""python -m benchmarks.ringdowns [RUNS]

How often the monitor reports a ringdown on simulated grids, and how often its intervals hold the truth.
"""

import math
import sys
from collections.abc import Callable

import numpy as np

from modewatch import Monitor
from modewatch.model.messages import Ringdown
from modewatch_sim import Damping, Forcing, Pulse, Simulation, random_grid, two_area
from modewatch_sim.events import Event

START_S, SECONDS = 25.0, 115.0
Events = Callable[[np.random.Generator, str, float], list[Event]]
"""From a generator, the station that is struck, and the slowest mode's frequency."""


def size_mw(rng: np.random.Generator) -> float:
    return 10 ** rng.uniform(1.3, 2.6)


def brakes(damping_pct: float, every_s: float = math.inf) -> Events:
    return lambda rng, at, hz: [
        Damping(damping_pct),
        Pulse(at, -size_mw(rng), start_s=START_S, every_s=every_s),
    ]


def second_jolt(rng: np.random.Generator, at: str, hz: float) -> list[Event]:
    return [Pulse(at, -size_mw(rng), start_s=START_S + later_s) for later_s in (0, rng.uniform(3, 19))]


CASES: dict[str, Events] = {
    "a brake of 20 to 400 MW, slowest mode at 10 %": brakes(10),
    "the same at 3 %": brakes(3),
    "three brakes 30 s apart, at 10 %": brakes(10, every_s=30),
    "the same at 2 %": brakes(2, every_s=30),
    "two brakes 3 to 19 s apart": second_jolt,
    "a lasting step of power": lambda rng, at, hz: [Pulse(at, -size_mw(rng), start_s=START_S, length_s=1e9)],
    "a force begins on the slowest mode": lambda rng, at, hz: [
        Damping(10),
        Forcing(at, hz * rng.uniform(0.95, 1.05), size_mw(rng), at="inverter", start_s=START_S),
    ],
    "a jolt, then a force builds up there": lambda rng, at, hz: [
        Damping(10),
        Pulse(at, -30, start_s=START_S),
        Forcing(at, hz, size_mw(rng) / 3, at="inverter", start_s=START_S, ramp_s=rng.uniform(5, 60)),
    ],
    "a force begins at 0.2 to 2 Hz": lambda rng, at, hz: [
        Forcing(at, rng.uniform(0.2, 2), size_mw(rng), at="inverter", start_s=START_S)
    ],
}


def trial(events: Events, seed: int) -> tuple[int, list[tuple[bool, bool]]]:
    """The number of ringdowns. For each of their modes: is it right, and is it wrongly said to grow?"""
    rng = np.random.default_rng(seed)
    grid = random_grid(6, seed=seed) if seed % 2 else two_area()
    station, slowest = str(rng.choice(grid.stations)), Simulation(grid).modes()[0]
    simulation = Simulation(grid, events(rng, station, slowest.frequency_hz), rate_hz=30, seed=seed)
    block = simulation.record(SECONDS)
    if seed % 4 > 1:  # only one PMU
        block = block.columns([i for i, name in enumerate(block.channels) if name.startswith(f"{station}.")])
    ringdowns = [message for message in Monitor(phasors=False).feed(block) if isinstance(message, Ringdown)]
    verdicts = []
    for mode in (mode for ringdown in ringdowns for mode in ringdown.modes):
        true = min(simulation.modes(), key=lambda true: abs(true.frequency_hz - mode.frequency_hz))
        low, high = mode.damping_ci_pct
        verdicts.append((low <= true.damping_pct <= high, high < 0 < true.damping_pct))
    return len(ringdowns), verdicts


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 100
    print(f"| case, {runs} runs | ringdowns | modes | intervals that hold | wrongly growing |")
    print("| --- | --- | --- | --- | --- |")
    for name, events in CASES.items():
        trials = [trial(events, seed) for seed in range(runs)]
        verdicts = np.array([verdict for _, own in trials for verdict in own]).reshape(-1, 2)
        held, growing = verdicts.sum(axis=0, dtype=int)
        print(f"| {name} | {sum(count for count, _ in trials)} | {len(verdicts)} | {held} | {growing} |")
