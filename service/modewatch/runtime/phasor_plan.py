"""From one snapshot to its phasors, as a list of compiled steps over arrays that are laid out once."""

import numpy as np

from modewatch.conditioning.cleaning import CAUSES
from modewatch.conditioning.intake import Intake
from modewatch.kernels import direct
from modewatch.model.block import Block
from modewatch.model.messages import Phasor
from modewatch.monitor.phasors import PhasorMaker


class PhasorPlan:
    """The same kernels on the same state as `Intake.push` and `PhasorMaker.rows`, with no work between them.

    It is for a `snapshot` whose arrays are filled anew by each frame. It holds until the intake or the maker
    is given anything else.
    """

    def __init__(self, snapshot: Block, intake: Intake, maker: PhasorMaker) -> None:
        self.snapshot = snapshot
        self._intake, self._maker = intake, maker
        self._cleaned, blanked = np.empty(snapshot.values.shape), np.zeros((1, len(CAUSES)), np.int64)
        self._row = self._cleaned[0]
        steps = [intake.cleaner.step(snapshot.times, snapshot.values, intake.rate_hz, self._cleaned, blanked)]
        self._figures = []
        for activity in maker.activities:
            if activity.fit:
                own, figures = activity.steps(self._cleaned)
                steps += own
                self._figures.append((activity, figures))
        self._steps = [direct(step) for step in steps]

    def run(self, time: float) -> tuple[float, int, list[Phasor]]:
        """As a row of `PhasorMaker.rows`, for a snapshot that is the intake's next."""
        for step in self._steps:
            step()
        phasors: list[Phasor] = []
        for activity, figures in self._figures:
            phasors += activity.phasors(figures, self._cleaned)[0]
        self._maker.sequence += 1
        return round(self._intake.advance(time, self._row), 6), self._maker.sequence, phasors
