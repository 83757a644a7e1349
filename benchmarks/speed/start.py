"""How long a newcomer waits: for the demo's first picture, for `run` to be ready, and for `--help`."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

from benchmarks.speed.row import Row
from tests.support.programs import free_port
from tests.support.service import Service

MODEWATCH = [sys.executable, "-m", "modewatch"]
ROUNDS = 5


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


def measure() -> list[Row]:
    """An empty cache of kernels stands for a fresh install, where pip has compiled the Python modules."""
    before = dict(os.environ)
    with TemporaryDirectory() as cache:
        os.environ.update(NUMBA_CACHE_DIR=cache, PYTHONDONTWRITEBYTECODE="")
        try:
            first, second = demo_s(), demo_s()
            run_s = min(ready_s() for _ in range(ROUNDS))
            help_s = min(command_s(*MODEWATCH, "--help") for _ in range(ROUNDS))
            python_s = min(command_s(sys.executable, "-c", "") for _ in range(ROUNDS))
            imports = "import numba, scipy.linalg, aiohttp.web, pydantic"
            imports_s = min(command_s(sys.executable, "-c", imports) for _ in range(ROUNDS))
        finally:
            os.environ.clear()
            os.environ.update(before)
    return [
        Row(
            f"the first `demo` on {len(os.sched_getaffinity(0))} cores, to its page and to its first modes",
            "a later one, with the kernels compiled",
            "{:.1f} and {:.1f} s".format(*first),
            "{:.1f} and {:.1f} s".format(*second),
            f"compiling takes {first[0] - second[0]:.1f} s",
        ),
        Row(
            "`run` to ready, after that",
            "only importing numba, SciPy, aiohttp and pydantic",
            f"{run_s:.2f} s",
            f"{imports_s:.2f} s",
            f"{run_s / imports_s:.1f} times that limit",
        ),
        Row("`--help`", "starting Python", f"{help_s:.2f} s", f"{python_s:.2f} s", ""),
    ]
