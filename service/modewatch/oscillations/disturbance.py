"""Faults, trips and switchings: a jolt at several stations at once."""

import math
from itertools import pairwise

import numpy as np

from modewatch.conditioning.buffers import SignalBuffers
from modewatch.conditioning.ring import Singles
from modewatch.kernels import kernel
from modewatch.model.block import Flags

# A ringdown is fitted for so long. Pulses that come sooner after each other are a force, and no new jolt.
RINGDOWN_S = 20.0
JOLT_RATIO = 3.0  # a jolt is a step this many times the largest of that time before it
MIN_PAST_ROWS = 3
JOLT_S = 1.0  # how long one jolt may take, and so how well its time is known
STATION_SHARE = 0.1  # so many may glitch by chance, and one more must be jolted
SPOILED_S = 30.0  # how long the ambient estimators look away


class Disturbances:
    """The disturbances of the last window. Times are on the buffers' clock."""

    def __init__(self) -> None:
        self.starts_s: list[float] = []
        """Of those still in the slow ring."""
        self.fitted_s: float | None = None  # the last whose ringdown was handed over
        self.searched_s = 0.0

    @property
    def spans_s(self) -> list[tuple[float, float]]:
        return [(start_s - JOLT_S, start_s + SPOILED_S) for start_s in self.starts_s]

    def update(self, buffers: SignalBuffers) -> None:
        rate_hz, past = buffers.slow_hz, round(RINGDOWN_S * buffers.slow_hz)
        oldest_s = buffers.clock_s - buffers.slow.rows / rate_hz - SPOILED_S
        self.starts_s = [start_s for start_s in self.starts_s if start_s > oldest_s]
        new = min(round((buffers.clock_s - self.searched_s) * rate_hz), past)
        self.searched_s = buffers.clock_s
        jolted = _jolts(buffers.slow.last(new + past + 3), new + 1, past)
        if not jolted.any():
            return
        signals = buffers.signals
        # A tap change moves voltages and reactive power, but hardly the rotors.
        telling = signals.in_hertz | (signals.quantities == "p")
        telling |= not telling.any()
        stations = len(set(signals.stations[telling]))
        needed = min(math.ceil(STATION_SHARE * stations) + 1, stations)
        for row in range(1, len(jolted)):
            hit = telling & (jolted[row - 1] | jolted[row])  # a jolt may straddle two rows
            start_s = buffers.clock_s - (len(jolted) - row + 1) / rate_hz
            is_new = not self.starts_s or start_s > self.starts_s[-1] + JOLT_S
            if is_new and len(set(signals.stations[hit])) >= needed:
                self.starts_s.append(start_s)

    def rung(self, buffers: SignalBuffers, ended: bool) -> float | None:
        """The start of a disturbance, once, when its ringdown is in the rings.

        One that is dwarfed by another before then is passed over.
        """
        for start_s, next_s in pairwise([*self.starts_s, math.inf]):
            fresh = self.fitted_s is None or start_s > self.fitted_s
            end_s = start_s + RINGDOWN_S
            if fresh and end_s <= next_s and (ended or end_s <= buffers.clock_s):
                self.fitted_s = start_s
                return start_s
        return None


@kernel("f4[:, ::1], i8, i8")
def _jolts(samples: Singles, new: int, past: int) -> Flags:
    """For the last `new` rows and each signal: whether its step dwarfs those of the `past` rows before."""
    jolted = np.empty((new, samples.shape[1]), np.bool_)
    first = len(samples) - new
    for c in range(samples.shape[1]):
        for k in range(first, len(samples)):
            step, largest, known = abs(samples[k, c] - samples[k - 1, c]), 0.0, 0
            # Up to the row before last, so that the start of a jolt does not hide the rest of it.
            for before in range(k - 2, max(k - 2 - past, 0), -1):
                earlier = abs(samples[before, c] - samples[before - 1, c])
                if not np.isnan(earlier):
                    largest, known = max(largest, earlier), known + 1
                if not step > JOLT_RATIO * largest:  # as for nearly every row, after a few
                    break
            # The largest of a few steps says little, so more is asked then.
            least = JOLT_RATIO * np.sqrt(past / known) * largest if known >= MIN_PAST_ROWS else np.inf
            jolted[k - first, c] = step > least > 0
    return jolted
