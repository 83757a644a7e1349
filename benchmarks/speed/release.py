"""The last release, for what must not cost more than it did. Its source comes from a full clone's history."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.speed.row import ROOT

RELEASE = "1bf2fe7"
BESIDE = f"release {RELEASE}"


@cache
def _unpacked() -> TemporaryDirectory[str]:
    folder = TemporaryDirectory()
    source = subprocess.check_output(["git", "archive", RELEASE, "service", "simulators"], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=source, cwd=folder.name, check=True)
    return folder


def trees() -> tuple[Path, Path]:
    """Ours, and the release's."""
    return ROOT, Path(_unpacked().name)


@contextmanager
def running(tree: Path, **more: str) -> Iterator[None]:
    """Processes that are started meanwhile run that tree's code, with these further variables."""
    before = dict(os.environ)
    os.environ.update(more, PYTHONPATH=f"{tree}/service:{tree}/simulators", PYTHONDONTWRITEBYTECODE="")
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)
