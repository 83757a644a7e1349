"""Faults, trips and switchings: a jolt at several stations at once."""

import numpy as np

from modewatch.conditioning.buffers import SignalBuffers
from modewatch.conditioning.ring import Singles
from modewatch.kernels import kernel
from modewatch.model.block import Flags

PAST_S = 30.0
JOLT_RATIO = 3.0  # a step this many times the largest of that past
MIN_PAST_ROWS = 3
SHORT_PAST_ROWS = 30  # the largest of fewer steps than about this says little, so more is asked
STATIONS = 2  # one alone may be a tap changer or the PMU itself
SIGNAL_SHARE = 0.1
SPOILED_S = 30.0  # how long the ambient estimators look away
RINGDOWN_S = 20.0


class Disturbances:
    """The disturbances of the last window. Times are on the buffers' clock."""

    def __init__(self) -> None:
        self.starts_s: list[float] = []
        """Of those still in the slow ring."""
        self.fitted_s: float | None = None  # the last whose ringdown was handed over
        self.searched_s = 0.0

    @property
    def spans_s(self) -> list[tuple[float, float]]:
        return [(start_s - 1, start_s + SPOILED_S) for start_s in self.starts_s]

    def update(self, buffers: SignalBuffers) -> None:
        rate_hz, past = buffers.slow_hz, round(PAST_S * buffers.slow_hz)
        oldest_s = buffers.clock_s - buffers.slow.rows / rate_hz - SPOILED_S
        self.starts_s = [start_s for start_s in self.starts_s if start_s > oldest_s]
        new = min(round((buffers.clock_s - self.searched_s) * rate_hz), past)
        self.searched_s = buffers.clock_s
        jolted = _jolts(buffers.slow.last(new + past + 2), new + 1, past)
        if not jolted.any():
            return
        stations = buffers.signals.stations
        needed = min(STATIONS, len(set(stations)))
        for row in range(1, len(jolted)):
            hit = jolted[row - 1] | jolted[row]  # a jolt may straddle two rows
            start_s = buffers.clock_s - (len(jolted) - row + 1) / rate_hz
            wide = hit.mean() >= SIGNAL_SHARE and len(set(stations[hit])) >= needed
            if wide and not (self.starts_s and start_s < self.starts_s[-1] + RINGDOWN_S):
                self.starts_s.append(start_s)

    def rung(self, buffers: SignalBuffers, ended: bool) -> float | None:
        """The start of a disturbance, once, when its ringdown is in the rings."""
        for start_s in self.starts_s:
            fresh = self.fitted_s is None or start_s > self.fitted_s
            if fresh and (ended or buffers.clock_s >= start_s + RINGDOWN_S):
                self.fitted_s = start_s
                return start_s
        return None


@kernel("f4[:, ::1], i8, i8")
def _jolts(samples: Singles, new: int, past: int) -> Flags:
    """For the last `new` rows and each signal: whether its step dwarfs those of the `past` rows before."""
    jolted = np.empty((new, samples.shape[1]), np.bool_)
    first = len(samples) - new
    for c in range(samples.shape[1]):
        largest, known = 0.0, 0
        for k in range(new):
            jolted[k, c] = False
        for k in range(max(first - past, 1), len(samples)):
            if k >= first and known >= MIN_PAST_ROWS and largest > 0:
                ratio = JOLT_RATIO * np.sqrt(1 + SHORT_PAST_ROWS / known)
                jolted[k - first, c] = abs(samples[k, c] - samples[k - 1, c]) > ratio * largest
            # One row behind, so that the start of a jolt does not hide the rest of it.
            step = abs(samples[k - 1, c] - samples[max(k - 2, 0), c])
            if k > 1 and not np.isnan(step):
                largest, known = max(largest, step), known + 1
    return jolted
