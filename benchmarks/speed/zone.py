"""One zone of 250 PMUs with every band on, beside the last release."""

import resource
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.speed import release
from benchmarks.speed.row import ROOT, Row

PMUS, RATE_HZ, SECONDS, QUANTITIES = 250, 50, 720, ("freq", "vm", "va", "p", "q")
GRID_STATIONS = 10  # simulated, and each PMU is one of them with noise of its own
NOISES = {"freq": 2e-4, "vm": 5e-5, "va": 0.002, "p": 0.1, "q": 0.1}
WARM_UP = "from modewatch.monitor.monitor import warm_up; warm_up()"


def record(path: Path, force_hz: float | None) -> None:
    from modewatch_sim import Forcing, Simulation, random_grid

    events = [Forcing("S1", force_hz, 10, at="inverter", start_s=SECONDS / 2)] if force_hz else []
    grid = random_grid(GRID_STATIONS)
    block = Simulation(grid, events, rate_hz=RATE_HZ, quantities=QUANTITIES).record(SECONDS)
    np.savez(path, channels=block.channels, values=block.values)


def watch(path: str) -> None:
    """Prints the processor time and the memory that the monitor takes. It runs in a process of its own."""
    from modewatch import Block, Monitor
    from modewatch.monitor.monitor import warm_up

    stored, copies, rng = np.load(path), PMUS // GRID_STATIONS, np.random.default_rng(0)
    values, names = stored["values"], stored["channels"].tolist()
    channels = tuple(f"C{copy}{name}" for copy in range(copies) for name in names)
    noises = np.tile([NOISES[name.rpartition(".")[2]] for name in names], copies)
    warm_up()
    monitor, used_s = Monitor(phasors=False), 0.0
    for first in range(0, len(values), RATE_HZ):
        second = np.tile(values[first : first + RATE_HZ], copies)
        second += noises * rng.standard_normal(second.shape)
        start = time.process_time()
        monitor.feed(Block(channels, (first + np.arange(len(second))) / RATE_HZ, second, RATE_HZ))
        used_s += time.process_time() - start
    print(used_s, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def cost(tree: Path, path: Path) -> list[float]:
    with release.running(tree):
        subprocess.run([sys.executable, "-c", WARM_UP], check=True)  # compiling takes memory too
        said = subprocess.check_output([sys.executable, "-m", __name__, path], cwd=ROOT)
    return [float(figure) for figure in said.split()]


def measure() -> list[Row]:
    rows = []
    with TemporaryDirectory() as folder:
        path = Path(folder, "grid.npz")
        for title, force_hz in (("healthy", None), ("with a force at 13 Hz", 13.0)):
            record(path, force_hz)
            ours, theirs = (cost(tree, path) for tree in release.trees())
            rows.append(
                Row(
                    f"{SECONDS // 60} minutes of {PMUS} PMUs, {title}",
                    release.BESIDE,
                    *(f"{used_s:.1f} s, {megabytes:.0f} MB" for used_s, megabytes in (ours, theirs)),
                    f"{ours[0] / theirs[0]:.2f} times the processor time, "
                    f"{ours[1] / theirs[1]:.2f} times the memory",
                )
            )
    return rows


if __name__ == "__main__":
    watch(sys.argv[1])
