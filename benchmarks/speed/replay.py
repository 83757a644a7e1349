"""`modewatch replay` over CSV files of 10 PMUs at 10 frames a second, beside the last release."""

import os
import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.speed import release
from benchmarks.speed.row import Row
from modewatch_sim import Simulation, random_grid

SHORT_S, LONG_S, ROUNDS = 600, 3 * 3600, 3
CHANNELS = {"frequency": ("freq",), "five channels each": ("freq", "vm", "va", "p", "q")}


def write_csv(path: Path, seconds: int, quantities: tuple[str, ...]) -> None:
    block = Simulation(random_grid(10), quantities=quantities).record(seconds)
    header = ",".join(["time", *block.channels])
    np.savetxt(path, np.column_stack([block.times, block.values]), "%.5f", ",", header=header, comments="")


def replay_s(tree: Path, path: Path) -> float:
    """Processor time of the whole command, on one core."""
    core = str(min(os.sched_getaffinity(0)))
    command = ["taskset", "-c", core, sys.executable, "-m", "modewatch", "replay", path]
    before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with release.running(tree):
        subprocess.run(command, check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s


def measure() -> list[Row]:
    """The two take turns, and each one's best round counts, so that neither is timed while it compiles."""
    rows = []
    with TemporaryDirectory() as folder:
        short, long = Path(folder, "short.csv"), Path(folder, "long.csv")
        for title, quantities in CHANNELS.items():
            write_csv(short, SHORT_S, quantities)
            write_csv(long, LONG_S, quantities)
            times_s = [
                [[replay_s(tree, path) for tree in release.trees()] for path in (short, long)]
                for _ in range(ROUNDS)
            ]
            short_s, long_s = np.min(times_s, axis=0)
            ours_s, theirs_s = 3600 * (long_s - short_s) / (LONG_S - SHORT_S)
            rows.append(
                Row(
                    f"replay of {LONG_S // 3600} hours of 10 PMUs, {title}",
                    release.BESIDE,
                    *(f"{seconds:.1f} s" for seconds in long_s),
                    f"{long_s[0] / long_s[1]:.2f} times as long; "
                    f"past the start, an hour takes {ours_s:.2f} s against {theirs_s:.2f} s",
                )
            )
    return rows
