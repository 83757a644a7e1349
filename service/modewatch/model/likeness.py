"""Whether two sightings are of the same physical mode."""

from cmath import rect
from collections.abc import Mapping
from math import radians

import numpy as np

from modewatch.model.messages import ShapePart

SAME_SHAPE = 0.5  # the modal assurance criterion under which two shapes are of different modes


def nearness(first_hz: float, second_hz: float) -> float:
    """From 1 for the same frequency to 0 for one further off than load and season move a mode."""
    return max(0.0, 1 - abs(first_hz - second_hz) / (0.01 + 0.04 * (first_hz + second_hz)))


def nearness_to_range(frequency_hz: float, range_hz: tuple[float, float]) -> float:
    """1 anywhere in the range that a mode has wandered through."""
    return nearness(frequency_hz, min(max(frequency_hz, range_hz[0]), range_hz[1]))


def agreement(first: Mapping[str, ShapePart], second: Mapping[str, ShapePart]) -> float:
    """The modal assurance criterion over the channels that both have, or 0 if it is under `SAME_SHAPE`."""
    if not first:
        return 1.0
    shared = first.keys() & second.keys()
    a, b = (
        [rect(shape[name].magnitude, radians(shape[name].angle_deg)) for name in shared]
        for shape in (first, second)
    )
    criterion = abs(np.vdot(a, b)) ** 2 / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-30) ** 2
    return float(criterion) if criterion >= SAME_SHAPE else 0.0
