"""A signal as it is drawn: broken at its gaps, and an angle without its drift."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import savgol_filter

from modewatch.model.block import Block, Floats
from modewatch.model.channels import ANGLES, Channel

GAP_STEPS = 5  # a line is not drawn across a longer gap
SLOWEST_HZ = 0.1  # taken for the swing's frequency where none is known
DRIFT_CYCLES = 6  # a parabola over so many cycles follows the drift and not the swing
DRIFT_POINTS = 20  # a cycle, at which the drift is worked out


def drawable(channel: str, times: Floats, values: Floats, frequency_hz: float | None = None) -> Floats:
    """The stamps must rise. `frequency_hz` is that of the swing which must stay as it is."""
    values = values.astype(float)
    if len(times) < 3:
        return values
    gap_s = GAP_STEPS * np.median(np.diff(times))
    if Channel.parse(channel).quantity in ANGLES:
        known = np.flatnonzero(np.isfinite(values))
        # How often an angle has turned during a gap is not known, so each stretch stands alone.
        for stretch in np.split(known, 1 + np.flatnonzero(np.diff(times[known]) > gap_s)):
            values[stretch] = _without_drift(times[stretch], values[stretch], frequency_hz or SLOWEST_HZ)
    values[1:][np.diff(times) > gap_s] = np.nan
    return values


def drawable_block(block: Block) -> Block:
    curves = [drawable(name, block.times, block.values[:, at]) for at, name in enumerate(block.channels)]
    return replace(block, values=np.column_stack(curves))


def _without_drift(times: Floats, angles_deg: Floats, frequency_hz: float) -> Floats:
    """The grid's frequency is never quite nominal and never steady, so the drift is no straight line."""
    if len(times) < 2:
        return np.full(len(times), np.nan)
    elapsed_s, turned = times - times[0], np.unwrap(angles_deg, period=360)
    turned -= np.polyval(np.polyfit(elapsed_s, turned, 1), elapsed_s)
    grid = np.linspace(0, elapsed_s[-1], 3 + int(elapsed_s[-1] * frequency_hz * DRIFT_POINTS))
    drift = np.interp(grid, elapsed_s, uniform_filter1d(turned, max(1, len(times) // len(grid))))
    for _ in range(2):  # one pass would take up to a tenth of the swing for drift, and two take 1 %
        drift = savgol_filter(drift, min(DRIFT_CYCLES * DRIFT_POINTS + 1, len(grid)), polyorder=2)
    return turned - np.interp(elapsed_s, grid, drift)
