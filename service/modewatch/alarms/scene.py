"""What the rules for oscillations are shown at each update."""

from dataclasses import dataclass
from typing import Protocol

from modewatch.alarms.book import Condition
from modewatch.conditioning.history import History
from modewatch.detection.bands import Bands
from modewatch.detection.lines import Lines
from modewatch.model.messages import Forced, Mode
from modewatch.model.settings.zone import ZoneSettings


@dataclass(frozen=True)
class Scene:
    time: float
    """On the data's clock."""
    step_s: float
    """The data since the last update, gaps aside."""
    settings: ZoneSettings
    history: History
    bands: Bands
    lines: Lines
    modes: list[Mode]
    forced: list[Forced]
    estimating: bool
    """Whether a mode would be seen if it were there."""
    calm_s: float
    """Since the last disturbance began."""

    def time_of(self, clock_s: float) -> float:
        """From the history's clock to the data's."""
        return self.time - (self.history.clock_s - clock_s)


class Rule(Protocol):
    def conditions(self, scene: Scene) -> list[Condition]:
        """All of its conditions that hold now."""
