"""Signals made from closed forms, and the engine's buffers filled with them."""

import numpy as np
from scipy.signal import lfilter

from modewatch import Block
from modewatch.conditioning.buffers import SignalBuffers
from modewatch.conditioning.intake import Intake
from tests.support.swings import pole

RATE_HZ = 10


def clock(seconds, rate_hz=RATE_HZ):
    return np.arange(round(seconds * rate_hz)) / rate_hz


def tone(times, frequency_hz, size=1.0):
    """`size` may be complex, and may change with time."""
    return np.real(size * np.exp(2j * np.pi * frequency_hz * times))


def noise(times, size=1.0, seed=0):
    return size * np.random.default_rng(seed).normal(size=len(times))


def coordinate(times, frequency_hz, damping_pct, seed=0):
    """A mode that random loads of unit intensity drive. Its damping may change with time."""
    step_s, rng = times[1] - times[0], np.random.default_rng(seed)
    kicks = rng.normal(size=(len(times), 2)) @ [1, 1j] * np.sqrt(step_s / 2)
    roots = np.exp(pole(frequency_hz, damping_pct + 0 * times) * step_s)
    parts, last = [], 0j
    for rows in np.split(np.arange(len(times)), np.flatnonzero(np.diff(roots)) + 1):
        root = roots[rows[0]]
        parts.append(lfilter([1], [1, -root], kicks[rows], zi=[root * last])[0])
        last = parts[-1][-1]
    return np.concatenate(parts)


def block_of(times, channels):
    return Block(tuple(channels), times, np.column_stack(list(channels.values())))


def filled(times, channels):
    buffers = SignalBuffers()
    for block in Intake().push(block_of(times, channels)):
        buffers.extend(block, 600)
    return buffers
