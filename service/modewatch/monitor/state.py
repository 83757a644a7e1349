"""All that a monitor knows. It holds no settings, so that those may change across a restart."""

from modewatch.alarms.active import ActiveAlarms, Condition
from modewatch.alarms.data_loss import DataLoss
from modewatch.alarms.incidents import Incidents
from modewatch.alarms.islanding import Islanding
from modewatch.conditioning.intake import Intake, UniformBlock
from modewatch.model.spectrum import SpectrumColumn
from modewatch.monitor.analysis import FIT_S, UPDATE_S, Analysis, Findings
from modewatch.monitor.phasors import PhasorMaker


class MonitorState:
    """The slow work owns `analysis`, and the thread that feeds the monitor owns the rest."""

    def __init__(self) -> None:
        self.intake, self.data_loss, self.islanding = Intake(), DataLoss(), Islanding()
        self.alarms, self.incidents = ActiveAlarms(), Incidents()
        self.phasors = PhasorMaker()
        self.time: float | None = None
        self.due = 0
        """The second in which the next tick falls."""
        self.second: list[UniformBlock] = []
        """The snapshots since the last tick."""
        self.ticks = self.updates = 0
        """Since the last update, and since the last fit."""

        self.analysis = Analysis()
        self.findings: Findings | None = None
        """Its result, until that is applied."""
        self.failed = False
        """Whether it raised in place of a result, until that is dealt with."""
        self.failures: list[float] = []
        """When it has done so within the last window."""
        self.conditions: list[Condition] = []
        self.spectrum: SpectrumColumn | None = None
        self.estimating = self.starved = False

    def take(self, findings: Findings | None) -> None:
        """The result of the slow work, or None if it raised."""
        self.findings, self.failed = findings, findings is None

    def fit_next(self) -> None:
        """Makes the next update a fit, which builds the estimators and the phasors anew from the samples."""
        self.updates = FIT_S // UPDATE_S
