"""Which modes look weak, whether they swing enough to matter, and whether the cause is their own."""

import math

import numpy as np

from modewatch.model.messages import Mode
from modewatch.model.settings.zone import ZoneSettings
from modewatch.oscillations.following import follow
from modewatch.oscillations.kinship import is_image
from modewatch.oscillations.levels import concern, levels_at
from modewatch.oscillations.reading import NATURAL_NATS, read
from modewatch.oscillations.steps import Moment

# A disturbance will make a weak slow mode large, so it matters from a smaller size than other swings do.
LEAST_SHARE = 0.5
LEANING_NATS = 1.0  # for a natural cause. Less than a verdict needs, as the mode must be surely weak too
LEAST_DEG = 0.05  # of the voltage angle. A slow mode moves much power with little change of frequency


def levels_pct(mode: Mode, settings: ZoneSettings) -> tuple[float, float]:
    """The critical and the warning level that hold for it."""
    return settings.levels_pct(next((known for known in settings.modes if known.name == mode.name), None))


def is_weak(mode: Mode, settings: ZoneSettings) -> bool:
    return mode.damping_ci_pct[1] < levels_pct(mode, settings)[1]


def with_witnesses(tracked: list[Mode], witnesses: list[Mode], settings: ZoneSettings) -> list[Mode]:
    """The modes, with those that a ringdown or a large swing shows weak in place of the ambient ones."""
    by_id = {mode.id: mode for mode in tracked}
    for mode in witnesses:
        known = by_id.get(mode.id)
        if known is None or (is_weak(mode, settings) and not is_weak(known, settings)):
            by_id[mode.id] = mode
    return list(by_id.values())


def matters(mode: Mode, now: Moment) -> tuple[bool, bool]:
    """Whether it swings enough for a warning of weak damping, and enough for a critical one."""
    buffers, levels = now.buffers, levels_at(now.scales, mode.frequency_hz, now.buffers)
    signals, sizes = buffers.signals, np.zeros(len(buffers.signals.names))
    for channel, part in mode.shape.items():
        if channel in signals.places:
            sizes[signals.places[channel]] = part.magnitude * (mode.amplitude or 0)
    sizes /= np.abs(buffers.to_channel_units(mode.frequency_hz))
    in_hertz = sizes[signals.in_hertz].max(initial=0)
    share = concern(
        sizes / (LEAST_SHARE if buffers.shows_slowly(mode.frequency_hz) else 1), levels, signals
    ).max()
    return bool(share >= 1 or math.degrees(in_hertz / mode.frequency_hz) >= LEAST_DEG), bool(share >= 1)


def is_natural(mode: Mode, now: Moment, overdue: bool) -> bool:
    """A faint force makes a mode look weak too, and so do gaps that copy another swing onto it.

    A mode is `overdue` when it has looked weak for so long that a force would have shown. It then gets the
    benefit of the doubt.
    """
    buffers = now.buffers
    shown = [channel for channel in mode.shape if channel in buffers.signals.places]
    if not shown:
        return False
    largest = max(shown, key=lambda channel: mode.shape[channel].magnitude)
    swing = follow(buffers, mode.frequency_hz, buffers.signals.places[largest], now.jolts_s)
    if not (reading := swing and read(swing)) or reading.rough:
        return False
    agrees = (
        reading.forced_nats <= -LEANING_NATS and 100 * reading.damping < levels_pct(mode, now.settings)[1]
    )
    if not (agrees or (overdue and reading.forced_nats < NATURAL_NATS)):
        return False
    return not is_image(buffers, mode.frequency_hz, {largest}, mode.window_s)
