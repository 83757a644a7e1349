"""All that a monitor knows. It holds no settings, so that those may change across a restart."""

from modewatch.alarms.book import Book, Condition
from modewatch.alarms.data_loss import DataLoss
from modewatch.conditioning.intake import Intake, Run
from modewatch.model.spectrum import SpectrumColumn
from modewatch.monitor.analysis import Analysis, Findings
from modewatch.monitor.phasors import Feed


class State:
    def __init__(self) -> None:
        self.intake, self.data_loss, self.book = Intake(), DataLoss(), Book()
        self.pinned, self.tracked, self.sequence = Feed(), Feed(), 0
        self.time: float | None = None
        self.due = 0
        """The second in which the next tick falls."""
        self.second: list[Run] = []
        self.batch: list[Run] = []
        """The seconds that the slow work has yet to get."""
        self.unfitted = 0

        self.analysis = Analysis()
        self.findings: Findings | None = None
        """Its result, until that is applied."""
        self.conditions: list[Condition] = []
        self.spectrum: SpectrumColumn | None = None
        self.estimating = self.starved = False
