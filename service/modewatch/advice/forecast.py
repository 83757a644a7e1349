"""The damping that other flows would give, from the levers and from what is measured now."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from modewatch.model.settings.advice import LearnedMode

# When the levers are far from their usual values, so are other things, and the line bends too. What that
# adds, as a standard deviation, is this share of the levers' effect.
UNUSUAL = 0.4

Powers = Mapping[str, float]
"""In MW, by a lever's channel. One that is left out is at its usual value."""


def expected_pct(learned: LearnedMode, flows_mw: Powers) -> float:
    """By the levers alone. NaN if one is not measured."""
    slopes = [lever.pct_per_100_mw for lever in learned.levers]
    return learned.usual_pct + _dot(slopes, _offsets(learned, flows_mw))


@dataclass(frozen=True)
class Forecast:
    """A surprise in the measured damping is shared out among its causes, by their variances.

    The estimate's error goes away, an error of the slopes goes as the flows come back, and the rest stays.
    """

    learned: LearnedMode
    then_mw: dict[str, float]
    """The levers' means over the data that was measured."""
    measured_pct: float
    measured_std: float

    @property
    def surprise(self) -> tuple[float, float]:
        """The measured damping less the expected, and the standard deviation of that."""
        variance = self._covariance(self.then_mw, self.then_mw) + self.measured_std**2
        return self.measured_pct - expected_pct(self.learned, self.then_mw), math.sqrt(variance)

    def at(self, flows_mw: Powers) -> tuple[float, float]:
        """The damping and its standard deviation."""
        (surprise_pct, std), shared = self.surprise, self._covariance(flows_mw, self.then_mw)
        variance = self._covariance(flows_mw, flows_mw) - (shared / std) ** 2
        return expected_pct(self.learned, flows_mw) + surprise_pct * shared / std**2, math.sqrt(
            max(variance, 0)
        )

    def _covariance(self, first_mw: Powers, second_mw: Powers) -> float:
        learned = self.learned
        unusual_pct = UNUSUAL * (expected_pct(learned, self.then_mw) - learned.usual_pct)
        first, second = _offsets(learned, first_mw), _offsets(learned, second_mw)
        errors = [
            lever.std_per_100_mw**2 * offset for lever, offset in zip(learned.levers, first, strict=True)
        ]
        return learned.scatter_pct**2 + unusual_pct**2 + _dot(errors, second)


def _offsets(learned: LearnedMode, flows_mw: Powers) -> list[float]:
    return [(flows_mw.get(own.channel, own.usual_mw) - own.usual_mw) / 100 for own in learned.levers]


def _dot(first: list[float], second: list[float]) -> float:
    return sum(a * b for a, b in zip(first, second, strict=True))
