"""`modewatch replay` over CSV files of 10 PMUs at 10 frames a second, past its start-up."""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.speed.row import Row
from modewatch_sim import Simulation, random_grid

SHORT_S, LONG_S = 600, 3 * 3600


def replay_s(seconds: int, quantities: tuple[str, ...]) -> float:
    """The least of three runs' wall time, on one core."""
    block = Simulation(random_grid(10), quantities=quantities).record(seconds)
    core, times = {min(os.sched_getaffinity(0))}, []
    with TemporaryDirectory() as folder:
        path, header = Path(folder, "grid.csv"), ",".join(["time", *block.channels])
        np.savetxt(
            path, np.column_stack([block.times, block.values]), "%.5f", ",", header=header, comments=""
        )
        for _ in range(3):
            start = time.perf_counter()
            command = [sys.executable, "-m", "modewatch", "replay", str(path)]
            subprocess.run(
                command, check=True, capture_output=True, preexec_fn=lambda: os.sched_setaffinity(0, core)
            )
            times.append(time.perf_counter() - start)
    return min(times)


def measure() -> list[Row]:
    rows = []
    for title, quantities in {
        "frequency": ("freq",),
        "five channels each": ("freq", "vm", "va", "p", "q"),
    }.items():
        share = (replay_s(LONG_S, quantities) - replay_s(SHORT_S, quantities)) / (LONG_S - SHORT_S)
        work = f"replay of 10 PMUs, {title}"
        rows.append(
            Row(work, "real time", f"{3600 * share:.1f} s", "1 hour", f"{1 / share:,.0f} times faster")
        )
    return rows
