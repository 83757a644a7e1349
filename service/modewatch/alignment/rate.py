"""The rate of a stream or a file, from its stamps."""

import numpy as np

from modewatch.model.block import Floats

USUAL_RATES_HZ = np.array([2, 4, 5, 6, 10, 12, 15, 20, 24, 25, 30, 48, 50, 60, 100, 120, 200, 240.0])
ROUNDED = 0.55  # of an interval: rounding moves a step by less, and a lost frame by more
WHOLE = 5e-4  # a rate within this share of a whole number is that number


def usual_steps(steps: Floats, within: float = ROUNDED) -> Floats:
    """Those of the steps between stamps that are one interval long: not doubled, back, or over a gap.

    >>> usual_steps(np.array([0.033, 0.034, 0, 0.033, 2.5])).tolist()
    [0.033, 0.034, 0.033]
    """
    steps = steps[steps > 0]
    if not len(steps):
        return steps
    usual = np.sort(steps)[(len(steps) - 1) // 2]
    return np.asarray(steps[np.abs(steps - usual) < within * usual])


def rate_of(times: Floats) -> float | None:
    """Snapshots a second, from stamps that may be rounded, doubled or have gaps."""
    steps = usual_steps(np.diff(times))
    if not len(steps):
        return None
    rate_hz = float(1 / steps.mean())
    return float(round(rate_hz)) if abs(rate_hz - round(rate_hz)) < WHOLE * rate_hz else rate_hz


def nearest_usual_hz(rate_hz: float) -> float:
    return float(USUAL_RATES_HZ[np.abs(USUAL_RATES_HZ / rate_hz - 1).argmin()])
