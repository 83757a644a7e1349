"""One line of the speed table."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]


class Row(NamedTuple):
    work: str
    beside: str
    ours: str
    theirs: str
    result: str
    """The ratio, and how far the answers agree."""


def best_s(work: Callable[[], object], calls: int = 1, rounds: int = 5) -> float:
    """CPU seconds a call, in the fastest of some rounds."""
    times = []
    for _ in range(rounds):
        start = time.process_time()
        for _ in range(calls):
            work()
        times.append((time.process_time() - start) / calls)
    return min(times)
