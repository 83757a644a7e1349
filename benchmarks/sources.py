"""How often a force is traced to its source, with many PMUs and with few: `python -m benchmarks.sources`."""

import sys
from collections import Counter, defaultdict

import numpy as np

from modewatch import Monitor
from modewatch_sim import Forcing, Simulation, random_grid, two_area

RUNS, START_S, END_S = 100, 40, 160
AMPLITUDES = {"turbine": 30.0, "exciter": 0.04}
ON_A_MODE = 0.6  # of the forces: these are the hard ones


def named(block, stations):
    """Every source that an alarm names, when only these stations have PMUs."""
    own = [index for index, name in enumerate(block.channels) if name.partition(".")[0] in stations]
    messages = Monitor(phasors=False).feed(block.columns(own))
    return {message.source for message in messages if message.type == "alarm"} - {None}


def measure(seed: int) -> None:
    rng, tally = np.random.default_rng(seed), defaultdict(Counter)
    for control, amplitude in AMPLITUDES.items():
        for run in range(RUNS):
            grid = random_grid(20, modes=6, seed=rng.integers(2**32)) if run % 4 else two_area()
            source = str(rng.choice([machine.bus for machine in grid.machines]))
            mode_hz = rng.choice([mode.frequency_hz for mode in Simulation(grid).modes()])
            hz = mode_hz * rng.uniform(0.99, 1.01) if rng.random() < ON_A_MODE else rng.uniform(0.1, 1.6)
            force = Forcing(source, hz, amplitude, at=control, start_s=START_S)
            block = Simulation(grid, [force], seed=rng.integers(2**32)).record(END_S)
            others = list(rng.permutation([name for name in grid.stations if name != source]))
            views = {"every station": grid.stations, "all but the source": others, "three others": others[:3]}
            for view, stations in views.items():
                names = named(block, stations)
                tally[control, view]["wrong" if names - {source} else "right" if names else "none"] += 1
    print("| force in a | PMUs at | right | `null` | wrong |\n| --- | --- | --- | --- | --- |")
    for (control, view), count in tally.items():
        print(f"| {control} | {view} | {count['right']} | {count['none']} | {count['wrong']} |")


if __name__ == "__main__":
    measure(int(sys.argv[1]) if sys.argv[1:] else 0)
