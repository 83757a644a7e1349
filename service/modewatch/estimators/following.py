"""Modes followed through a sliding window, by their frequency (Lund 2023, section 2.2.4)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from modewatch.estimators.checking import Signals
from modewatch.estimators.mode import FittedMode
from modewatch.estimators.preparing import usable_channels
from modewatch.model.block import Floats


class _HasFrequency(Protocol):
    @property
    def frequency_hz(self) -> float: ...


Paired = TypeVar("Paired", bound=_HasFrequency)


@dataclass(frozen=True, eq=False, repr=False)
class Track:
    """One mode over time. The arrays have NaN, and `modes` None, where a window did not show it."""

    target_hz: float
    times: Floats
    """Each window's end, in seconds."""
    modes: tuple[FittedMode | None, ...]

    @property
    def frequency_hz(self) -> Floats:
        return np.array([mode.frequency_hz if mode else np.nan for mode in self.modes])

    @property
    def damping_pct(self) -> Floats:
        return np.array([mode.damping_pct if mode else np.nan for mode in self.modes])

    @property
    def damping_ci_pct(self) -> Floats:
        return np.array([mode.damping_ci_pct if mode else (np.nan, np.nan) for mode in self.modes])

    def __repr__(self) -> str:
        seen = self.damping_pct[np.isfinite(self.damping_pct)]
        spread = (
            f", damping {seen.min():.1f} to {seen.max():.1f} %, median {np.median(seen):.1f}"
            if len(seen)
            else ""
        )
        return f"Track({self.target_hz:.3f} Hz: in {len(seen)} of {len(self.times)} windows{spread})"


def follow(
    windows: Sequence[Signals],
    find: Callable[[Signals], Sequence[FittedMode]],
    targets_hz: Sequence[float] | None,
    tolerance_hz: float,
) -> list[Track]:
    """Without targets, the frequencies that a quarter of the windows show."""
    found = [find(window) if _has_data(window) else () for window in windows]
    targets = commonest_hz(found, tolerance_hz) if targets_hz is None else list(targets_hz)
    paired = [pair(targets, modes, tolerance_hz) for modes in found]
    times = np.array([window.start_s + window.duration_s for window in windows])
    return [Track(hz, times, tuple(row[index] for row in paired)) for index, hz in enumerate(targets)]


def _has_data(window: Signals) -> bool:
    is_probed = window.inputs is None or usable_channels(window.inputs).all()
    return bool(is_probed and usable_channels(window.values).any())


def pair(targets_hz: Sequence[float], modes: Sequence[Paired], tolerance_hz: float) -> list[Paired | None]:
    """The closest pairs first, each mode used once."""
    paired: list[Paired | None] = [None] * len(targets_hz)
    gaps = [
        (abs(mode.frequency_hz - hz), t, m) for t, hz in enumerate(targets_hz) for m, mode in enumerate(modes)
    ]
    for gap_hz, target, index in sorted(gaps):
        if gap_hz <= tolerance_hz and paired[target] is None and modes[index] not in paired:
            paired[target] = modes[index]
    return paired


def commonest_hz(found: Sequence[Sequence[FittedMode]], tolerance_hz: float) -> list[float]:
    left = np.sort([mode.frequency_hz for modes in found for mode in modes])
    targets = []
    while len(left):
        crowd = np.searchsorted(left, left + tolerance_hz / 2) - np.searchsorted(
            left, left - tolerance_hz / 2
        )
        near = np.abs(left - left[crowd.argmax()]) <= tolerance_hz
        if near.sum() < len(found) / 4:
            break
        targets.append(float(np.median(left[near])))
        left = left[~near]
    return sorted(targets)
