"""Several measurements of one mode as one figure."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, stdtrit

from modewatch.estimators.mode import FittedMode, around
from modewatch.estimators.results import FittedModes
from modewatch.model.likeness import SAME_SHAPE, nearness
from modewatch.modes.tracker import STDS_95
from modewatch.toolbox.measured import listing
from modewatch.toolbox.shapes import aligned, by_name, shape_agreement

CHANCE = 0.05  # a scatter that is less likely than this shows that the mode changed between the events
LEAST_STD = 1e-9  # a fit to a signal without noise has no interval


class Sighting(NamedTuple):
    event: int
    mode: FittedMode
    shape: dict[str, complex]

    def likeness(self, other: "Sighting") -> float:
        alike = shape_agreement(self.shape, other.shape)
        near = nearness(self.mode.frequency_hz, other.mode.frequency_hz)
        return near if alike is None else near * alike * (alike >= SAME_SHAPE)


def pool(results: Sequence[FittedModes]) -> tuple[FittedModes, list[list[FittedMode]]]:
    """The pooled modes, and for each the measurements that went into it."""
    channels = tuple(dict.fromkeys(name for result in results for name in result.channels))
    groups = _same_modes(results)
    pooled = sorted((_pooled(group, channels) for group in groups), key=lambda own: own[0].frequency_hz)
    notes = [
        f"the damping at {mode.frequency_hz:.2f} Hz differs between the events by more than their intervals "
        "allow, so the pooled interval is widened: the grid may have changed"
        for mode, _, differs in pooled
        if differs
    ]
    return listing((mode for mode, _, _ in pooled), "pooled", channels, *notes), [own[1] for own in pooled]


def _same_modes(results: Sequence[FittedModes]) -> list[list[Sighting]]:
    """The surest sighting of each mode leads, and an event gives each mode at most one."""
    sightings = [
        Sighting(event, mode, by_name(result.channels, mode.shape))
        for event, result in enumerate(results)
        for mode in result
    ]
    groups: list[list[Sighting]] = []
    for sighting in sorted(sightings, key=lambda own: np.ptp(own.mode.damping_ci_pct)):
        free = [group for group in groups if all(own.event != sighting.event for own in group)]
        best = max(free, key=lambda group: sighting.likeness(group[0]), default=None)
        if best and sighting.likeness(best[0]):
            best.append(sighting)
        else:
            groups.append([sighting])
    return groups


def _pooled(group: list[Sighting], channels: tuple[str, ...]) -> tuple[FittedMode, list[FittedMode], bool]:
    modes = [own.mode for own in sorted(group, key=lambda own: own.event)]
    hz, hz_ci, _ = _mean([(mode.frequency_hz, mode.frequency_ci_hz) for mode in modes])
    damping, damping_ci, differs = _mean([(mode.damping_pct, mode.damping_ci_pct) for mode in modes])
    shapes = [aligned(own.shape, group[0].shape) for own in group]
    shape = np.array(
        [np.mean([own[name] for own in shapes if own.get(name)] or [0]) for name in channels], complex
    )
    shape /= shape[np.abs(shape).argmax()] or 1
    amplitude, unknown = max(mode.amplitude for mode in modes), np.full(len(channels), np.nan)
    return FittedMode(hz, damping, hz_ci, damping_ci, amplitude, shape, unknown), modes, differs


def _mean(figures: list[tuple[float, tuple[float, float]]]) -> tuple[float, tuple[float, float], bool]:
    """Weighted by inverse variance, with its interval, and whether the figures disagree.

    What they scatter beyond their intervals is added to each variance (DerSimonian and Laird 1986).
    """
    if len(figures) == 1:
        return *figures[0], False
    values, free = np.array([value for value, _ in figures]), len(figures) - 1
    variances = np.maximum([np.ptp(interval) / 2 / STDS_95 for _, interval in figures], LEAST_STD) ** 2
    weights = 1 / variances
    scatter = weights @ (values - np.average(values, weights=weights)) ** 2
    between = max(scatter - free, 0) / (weights.sum() * (1 - np.sum((weights / weights.sum()) ** 2)) + 1e-300)
    weights, differs = 1 / (variances + between), bool(chdtrc(free, scatter) < CHANCE)
    mean = float(np.average(values, weights=weights))
    stds = stdtrit(free, 0.975) if differs else STDS_95  # few events tell little of how far it wanders
    return mean, around(mean, stds / np.sqrt(weights.sum())), differs
