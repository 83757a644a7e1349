"""Tells a column of frequencies from one of deviations, and hertz from millihertz."""

from typing import NamedTuple

import numpy as np

from modewatch.model.block import Floats

GRID_HZ = (45.0, 65.0)
LARGEST_DEVIATION_HZ = 2.0
# A grid's frequency stays within this in any short stretch. Counted in mHz, it wanders over much more.
STEADY_HZ = 2.0
LARGEST_DEVIATION_MHZ = 1000.0


class FrequencyForm(NamedTuple):
    """How a column that states no unit, or the wrong one, is to be read."""

    scale: float
    is_deviation: bool
    remark: str


def frequency_form(sample: Floats, is_stated: bool = False) -> FrequencyForm:
    """`is_stated` says that the file calls these values hertz.

    >>> frequency_form(np.array([31.0, 12.5, -4.0, 48.0]))[:2]
    (0.001, True)
    """
    values = sample[np.isfinite(sample) & (sample != 0)]
    if not len(values):
        return FrequencyForm(1, False, "")
    low, level, high = np.quantile(values, [0.1, 0.5, 0.9])
    is_steady = high - low < STEADY_HZ
    is_grid = GRID_HZ[0] < level < GRID_HZ[1] and (is_steady or not _wanders(values))
    if is_grid or (is_stated and GRID_HZ[0] < low and high < 2 * GRID_HZ[1]):
        return FrequencyForm(1, False, "")
    if GRID_HZ[0] < level / 1000 < GRID_HZ[1]:
        return FrequencyForm(1e-3, False, "was read as mHz, since no grid runs so fast")
    if abs(level - 1) < 0.05 and high - low < 0.05:
        return FrequencyForm(1, False, "seems to be per unit of the nominal frequency, and was read as it is")
    if max(-low, high) < LARGEST_DEVIATION_HZ:
        return FrequencyForm(1, True, "was read as a deviation in Hz from the nominal frequency")
    if not is_steady and max(-low, high) < LARGEST_DEVIATION_MHZ and _wanders(values):
        return FrequencyForm(1e-3, True, "was read as a deviation in mHz from the nominal frequency")
    return FrequencyForm(1, False, f"is near {level:.4g}, no nominal frequency in Hz, and was read as it is")


def _wanders(values: Floats) -> bool:
    """Up and down by more than any grid does in Hz. A collapse goes one way, and a dead PMU jumps once."""
    steps = np.diff(values)
    return bool(min(np.mean(steps > 0.02), np.mean(steps < -0.02)) > 0.01)
