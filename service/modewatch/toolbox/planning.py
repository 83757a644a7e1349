"""Pairs measured modes with those of a planning model."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from modewatch.estimators.mode import FittedMode
from modewatch.estimators.results import FittedModes
from modewatch.model.likeness import SAME_SHAPE
from modewatch.modes.estimates import MAX_DAMPING_PCT
from modewatch.toolbox.shapes import by_name, on_channels, shape_agreement

# Each of these counts as much against a pair as a shape that is only just the same.
APART_SHARE = 0.2  # of the frequency. A model that is further off describes another mode
APART_PCT = 25.0  # of damping, which is what models get wrong most


@dataclass(frozen=True)
class ModelMode:
    """One eigenvalue of a planning model."""

    frequency_hz: float
    damping_pct: float
    shape: dict[str, complex] = field(default_factory=dict, repr=False)
    """By station or channel. It may be empty."""
    name: str = ""


class ModePair(NamedTuple):
    """Either side is None for a mode that has no partner."""

    measured: FittedMode | None
    model: ModelMode | None
    shape_agreement: float | None = None
    """The modal assurance criterion: 1 for the same shape, and 0 for nothing alike."""

    @property
    def frequency_hz(self) -> float:
        either = self.measured or self.model
        assert either
        return either.frequency_hz

    @property
    def verdict(self) -> Literal["agrees", "model too high", "model too low", "not in model", "not measured"]:
        """Of the model's damping, against the measurement's 95 % interval."""
        if not (self.measured and self.model):
            return "not in model" if self.measured else "not measured"
        low, high = self.measured.damping_ci_pct
        damping = self.model.damping_pct
        return "model too high" if damping > high else "model too low" if damping < low else "agrees"


def pair_with_model(measured: FittedModes, model: Sequence[ModelMode]) -> tuple[list[ModePair], list[str]]:
    """The pairs by frequency, and notes. The model's shapes are put on the measured channels."""
    from scipy.optimize import linear_sum_assignment  # here, as the import is slow

    placed = [replace(mode, shape=on_channels(mode.shape, measured.channels)) for mode in model]
    table = [
        [
            ModePair(own, other, shape_agreement(by_name(measured.channels, own.shape), other.shape))
            for other in placed
        ]
        for own in measured
    ]
    worth = np.array([[_worth(pair) for pair in row] for row in table]).reshape(len(measured), len(placed))
    chosen = [
        (row, at)
        for row, at in zip(*linear_sum_assignment(worth, maximize=True), strict=True)
        if worth[row, at]
    ]
    rows, columns = {row for row, _ in chosen}, {at for _, at in chosen}
    unpaired = [mode for at, mode in enumerate(placed) if at not in columns]
    low_hz, high_hz = measured.band_hz
    visible = [
        m for m in unpaired if low_hz <= m.frequency_hz <= high_hz and m.damping_pct <= MAX_DAMPING_PCT
    ]
    pairs = [
        *(table[row][at] for row, at in chosen),
        *(ModePair(mode, None) for row, mode in enumerate(measured) if row not in rows),
        *(ModePair(None, mode) for mode in visible),
    ]
    notes = []
    if hidden := len(unpaired) - len(visible):
        notes.append(
            f"the model has {hidden} more, outside {low_hz:g} to {high_hz:g} Hz or with over "
            f"{MAX_DAMPING_PCT:g} % damping, which a measurement seldom shows"
        )
    names = list(dict.fromkeys(name for mode in model for name in mode.shape))
    if names and measured and all(len(mode.shape) < 2 for mode in placed):
        notes.append(
            f"shapes were not compared: fewer than two of the model's names ({', '.join(names[:4])}) are "
            f"among the measured stations or channels ({', '.join(measured.channels[:4])})"
        )
    return sorted(pairs, key=lambda pair: pair.frequency_hz), notes


def _worth(pair: ModePair) -> float:
    """From 1 for the same mode to 0 for two that cannot be partners."""
    assert pair.measured and pair.model
    apart = abs(pair.model.frequency_hz / pair.measured.frequency_hz - 1) / APART_SHARE
    unlike = 0.0 if pair.shape_agreement is None else (1 - pair.shape_agreement) / (1 - SAME_SHAPE)
    damped = abs(pair.model.damping_pct - pair.measured.damping_pct) / APART_PCT
    return max(1 - apart, 0) * max(1 - unlike, 0) * max(1 - damped, 0)
