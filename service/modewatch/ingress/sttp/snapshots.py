"""STTP sends single measurements, in any order. This gathers one device's into snapshots."""

import math
from collections import deque
from dataclasses import dataclass

WAIT_S = 0.25  # for the rest of a snapshot
MAX_WAITING = 2400  # snapshots: ten seconds at the highest rate, for a publisher that sends signal by signal
REMEMBERED = 240  # snapshots, so that a straggler does not begin a second one of the same time


@dataclass
class PartialSnapshot:
    """The measurements that have come for one stamp."""

    begun_s: float
    values: list[float]
    flags: list[int]
    columns: int = 0
    """A bit for each signal that has come."""


class SnapshotGatherer:
    """A snapshot goes as soon as it is whole. A signal that has stopped is waited for only once."""

    def __init__(self, channels: int) -> None:
        self._channels, self._expected = channels, (1 << channels) - 1
        self._waiting: dict[int, PartialSnapshot] = {}
        self._gone: deque[int] = deque(maxlen=REMEMBERED)

    def add(self, stamp: int, column: int, value: float, flags: int, now_s: float) -> bool:
        """False if the measurement's snapshot has gone already."""
        self._expected |= 1 << column
        if (snapshot := self._waiting.get(stamp)) is None:
            if stamp in self._gone:
                return False
            snapshot = PartialSnapshot(now_s, [math.nan] * self._channels, [0] * self._channels)
            self._waiting[stamp] = snapshot
        snapshot.values[column], snapshot.flags[column] = value, flags
        snapshot.columns |= 1 << column
        return True

    def take(self, now_s: float = -math.inf) -> list[tuple[int, PartialSnapshot]]:
        """In the order in which they began. Given the time, also those that have waited long enough."""
        ready: list[tuple[int, PartialSnapshot]] = []
        for stamp, snapshot in self._waiting.items():
            if self._expected & ~snapshot.columns:
                if now_s - snapshot.begun_s < WAIT_S and len(self._waiting) - len(ready) <= MAX_WAITING:
                    break
                self._expected = snapshot.columns
            ready.append((stamp, snapshot))
        for stamp, _ in ready:
            del self._waiting[stamp]
            self._gone.append(stamp)
        return ready
