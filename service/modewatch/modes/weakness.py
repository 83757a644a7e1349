"""Which modes look weak enough, and swing enough, for their cause to be looked into."""

import math

import numpy as np

from modewatch.conditioning.buffers import SignalBuffers
from modewatch.model.messages import Mode, Ringdown
from modewatch.model.settings.zone import ZoneSettings
from modewatch.oscillations.peaks import LONGEST_S, Peak
from modewatch.oscillations.size import Scales, concern

NEARLY = 1.2  # times the warning level: from here on the cause is looked into, so as not to wait for it later
# A disturbance will make a weak mode large, so it matters from a smaller size than other swings do.
LEAST_SHARE = 0.5
LEAST_DEG = 0.05  # of the voltage angle. A slow mode moves much power with little change of frequency
RUNG_S = 120.0  # how long a ringdown's figures stand in for the window's, which are still those from before


def levels_pct(mode: Mode, settings: ZoneSettings) -> tuple[float, float]:
    """The critical and the warning level that hold for it."""
    return settings.levels_pct(next((known for known in settings.modes if known.name == mode.name), None))


def looks_weak(mode: Mode, settings: ZoneSettings) -> bool:
    return mode.damping_ci_pct[1] < NEARLY * levels_pct(mode, settings)[1]


def is_healthy(mode: Mode, settings: ZoneSettings) -> bool:
    """Whether it is a mode of several stations that looks well damped."""
    return len(mode.shape) > 1 and mode.damping_pct > levels_pct(mode, settings)[1]


def with_ringdown(tracked: list[Mode], rung: Ringdown | None, settings: ZoneSettings) -> list[Mode]:
    """The modes, with those that a ringdown surely showed weak in place of their ambient estimates.

    What grows after a disturbance may be a force building up, and is left to the oscillations' tracker.
    """
    weak = [m for m in (rung.modes if rung else []) if m.damping_ci_pct[1] < levels_pct(m, settings)[1]]
    by_id = {mode.id: mode for mode in tracked}
    for mode in weak:
        if mode.damping_pct > 0 and not (mode.id in by_id and looks_weak(by_id[mode.id], settings)):
            by_id[mode.id] = mode
    return list(by_id.values())


def matters(mode: Mode, buffers: SignalBuffers, scales: Scales) -> tuple[bool, bool]:
    """Whether it swings enough for a warning of weak damping, and enough for a critical one."""
    signals, sizes = buffers.signals, np.zeros(len(buffers.signals.names))
    for channel, part in mode.shape.items():
        if channel in signals.places:
            sizes[signals.places[channel]] = part.magnitude * (mode.amplitude or 0)
    sizes /= np.abs(buffers.to_channel_units(mode.frequency_hz))
    in_hertz = sizes[signals.in_hertz].max(initial=0)
    share = concern(sizes / LEAST_SHARE, scales.levels, signals).max()
    return bool(share >= 1 or math.degrees(in_hertz / mode.frequency_hz) >= LEAST_DEG), bool(share >= 1)


def as_peak(mode: Mode, buffers: SignalBuffers) -> Peak:
    largest = max(mode.shape, key=lambda channel: mode.shape[channel].magnitude)
    return Peak(mode.frequency_hz, buffers.signals.places.get(largest, 0), 0.0, LONGEST_S)
