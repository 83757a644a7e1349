"""How long a newcomer waits: for the demo's first picture, for `run` to be ready, and for `--help`."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

import numpy as np

from benchmarks.speed import release
from benchmarks.speed.row import Row
from tests.support.programs import free_port
from tests.support.service import Service

MODEWATCH = [sys.executable, "-m", "modewatch"]
ROUNDS = 3


def demo_s() -> tuple[float, float]:
    """Until the demo names its page, which then draws the simulated grid, and until its first modes."""
    started_s, times_s = time.monotonic(), []
    command = [*MODEWATCH, "demo", "--http", "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as demo:
        try:
            for awaited in ("page +http", "mode m1"):
                assert any(re.search(awaited, line) for line in demo.stdout), "the demo has ended"
                times_s.append(time.monotonic() - started_s)
        finally:
            demo.terminate()
    return times_s[0], times_s[1]


def ready_s() -> float:
    """With the embedded broker. Readiness does not wait for a source, so this one is never there."""
    with TemporaryDirectory() as folder:
        service = Service(Path(folder), [SimpleNamespace(url=f"tcp://127.0.0.1:{free_port()}?id=1")])
        started_s = time.monotonic()
        service.start()
        taken_s = time.monotonic() - started_s
        service.stop()
    return taken_s


def command_s(*command: str) -> float:
    started_s = time.monotonic()
    subprocess.run(command, check=True, capture_output=True)
    return time.monotonic() - started_s


def times_s(tree: Path) -> tuple[tuple[float, float], tuple[float, float], float, float]:
    """An empty cache of kernels stands for a fresh install, where pip has compiled the Python modules."""
    with TemporaryDirectory() as cache, release.running(tree, NUMBA_CACHE_DIR=cache):
        command_s(sys.executable, "-m", "compileall", "-q", str(tree / "service"), str(tree / "simulators"))
        first, second = demo_s(), demo_s()
        help_s = min(command_s(*MODEWATCH, "--help") for _ in range(ROUNDS))
        return first, second, min(ready_s() for _ in range(ROUNDS)), help_s


def measure() -> list[Row]:
    titles = (
        f"the first `demo` on {len(os.sched_getaffinity(0))} cores, to its page and to its first modes",
        "a later one, with the kernels compiled",
        "`run` to ready, after that",
        "`--help`",
    )
    rows = []
    for title, *both in zip(titles, *map(times_s, release.trees()), strict=True):
        ours, theirs = np.atleast_1d(*both)
        shown = (" and ".join(f"{value:.2f}" for value in own) for own in (ours, theirs, ours / theirs))
        rows.append(Row(title, release.BESIDE, *map(str.format, ("{} s", "{} s", "{} times as long"), shown)))
    return rows
