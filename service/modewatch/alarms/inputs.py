"""What the rules for oscillations are shown at each update."""

import math
from dataclasses import dataclass, field

from modewatch.advice.diagnosis import Advice
from modewatch.model.messages import Mode, SustainedSwing
from modewatch.model.settings.zone import ZoneSettings
from modewatch.oscillations.oscillation import Oscillation


@dataclass(frozen=True)
class ModeFacts:
    """A mode as the rule for low damping sees it."""

    mode: Mode
    matters: bool
    """Whether it swings enough to be a mode of the grid, not the flicker of one load."""
    large: bool
    """Whether it swings enough to be critical."""
    natural: bool
    """Whether its swing is the grid's own, and no force's. Asked only of a weak mode without an alarm."""
    forced: bool
    """Whether a force is at its frequency, or was within its window."""
    swing: SustainedSwing | None
    cured_s: float = math.inf
    """How long ago a loud swing of it began to die away. Figures that agree with that hold from then."""


@dataclass(frozen=True)
class AlarmInputs:
    """The rules read this and nothing else."""

    time: float
    """On the data's clock."""
    step_s: float
    """The data since the last update, gaps aside."""
    settings: ZoneSettings
    modes: list[ModeFacts]
    swings: list[tuple[Oscillation, SustainedSwing]]
    estimating: bool
    """Whether a mode would be seen if it were there."""
    advice: dict[str, Advice] = field(default_factory=dict)
    """For the weak modes whose levers are known, by id."""
