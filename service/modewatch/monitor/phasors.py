"""From clean snapshots to phasor messages. The analysis only says what they should follow."""

from dataclasses import dataclass
from typing import get_args

from modewatch.conditioning.bands import BandName
from modewatch.conditioning.intake import UniformBlock
from modewatch.model.messages import Phasor
from modewatch.modes.activity import ModeActivity, ModeTemplate


@dataclass
class Guidance:
    """All that phasors need of the analysis."""

    templates: dict[BandName, list[ModeTemplate]]
    """Of the bands where they have changed."""
    is_split: bool
    """The zone has split, so the shapes are those of a grid that is gone."""


class PhasorMaker:
    """The pinned modes are fitted together, and so are each band's tracked ones."""

    def __init__(self) -> None:
        self.pinned, self.sequence = ModeActivity(), 0
        self.tracked = {band: ModeActivity() for band in get_args(BandName)}

    @property
    def activities(self) -> list[ModeActivity]:
        """In the order of their phasors in a message."""
        return [self.pinned, *self.tracked.values()]

    def skip(self, run: UniformBlock) -> None:
        """Only counts its snapshots."""
        self.sequence += len(run.times) + run.skipped

    def rows(self, run: UniformBlock, window_s: float | None) -> list[tuple[float, int, list[Phasor]]]:
        """The time, the sequence and the phasors of each snapshot that has any."""
        if run.break_s:
            self.sequence += run.skipped
        found: list[list[Phasor]] = []
        for activity in self.activities:
            if activity.templates or activity.waiting is not None:
                own = activity.update(run, window_s)
                found = [before + more for before, more in zip(found, own, strict=True)] if found else own
        first, self.sequence = self.sequence + 1, self.sequence + len(run.times)
        return [(round(run.times.item(row), 6), first + row, own) for row, own in enumerate(found) if own]


def invalid(phasors: list[Phasor]) -> list[Phasor]:
    return [phasor.model_copy(update={"valid": False}) for phasor in phasors]
