"""One zone's way from aligned samples to phasors. It runs on the event loop, and waits for nothing."""

import math

from modewatch import kernels
from modewatch.conditioning import stamps
from modewatch.conditioning.intake import Intake, UniformBlock
from modewatch.model.block import Block
from modewatch.model.messages import Phasor
from modewatch.model.settings.zone import ZoneSettings
from modewatch.modes.activity import pinned
from modewatch.monitor.phasors import Guidance, PhasorMaker
from modewatch.runtime.phasor_plan import PhasorPlan

KERNELS = (
    "modewatch.c37118",
    "modewatch.conditioning.cleaning",
    "modewatch.conditioning.intake",
    "modewatch.conditioning.stamps",
    "modewatch.estimators.streaming.activity",
    "modewatch.modes.activity",
)
HOLD_S = 120.0  # an analysis that starts with empty windows has found the modes again by then


class PhasorPath:
    """It screens the samples itself, as the analysis does later, and so shares no state with it."""

    def __init__(self, settings: ZoneSettings) -> None:
        self.time: float | None = None
        """Of the last snapshot."""
        self._intake, self._maker = Intake(), PhasorMaker()
        self.is_split = False
        self._last_run: UniformBlock | None = None
        self._counted_to: float | None = None
        self._plan: PhasorPlan | None = None
        self._resumed_at = -math.inf
        self.configure(settings)

    def configure(self, settings: ZoneSettings) -> None:
        self._window_s, self._plan = settings.phasor_window_s, None
        self._maker.pinned.renew_if_changed(pinned(settings.modes))

    def resume(self, sequence: int, time: float | None) -> None:
        """The analysis goes on from a saved state's last snapshot, and lacks what has come since.

        A path that has begun by itself keeps its own count, and for a while the modes that it follows.
        """
        if self.time is None:
            self._maker.sequence, self._counted_to = sequence, time
        else:
            self._resumed_at = self.time

    def follow(self, guidance: Guidance) -> None:
        self.is_split = guidance.is_split
        for band, templates in guidance.templates.items():
            if self.time is not None and 0 <= self.time - self._resumed_at < HOLD_S:
                ids = {template.id for template in templates}
                templates = templates + [
                    own for own in self._maker.tracked[band].followed if own.id not in ids
                ]
            self._maker.tracked[band].follow(templates)
            if self._last_run:  # now, so that no frame has to wait for it
                self._maker.tracked[band].renew(self._last_run, self._window_s)
        if self._plan:
            self._plan = PhasorPlan(self._plan.snapshot, self._intake, self._maker)

    def feed_lent(self, snapshot: Block) -> list[tuple[float, int, list[Phasor]]]:
        """Like `feed`, for one snapshot with no flags, whose arrays the next frame will fill again."""
        plan, intake = self._plan, self._intake
        if plan and snapshot.values is plan.snapshot.values and intake.is_next(time := snapshot.times.item()):
            row = plan.run(time)
            self.time = row[0]
            return [row] if row[2] else []
        before = self.time
        rows = self.feed(snapshot.copy())
        is_alike = (snapshot.channels, snapshot.rate_hz) == (intake.channels, intake.rate_hz)
        if is_alike and self.time != before:
            self._plan = PhasorPlan(snapshot, intake, self._maker)
        return rows

    def feed(self, block: Block) -> list[tuple[float, int, list[Phasor]]]:
        """As `PhasorMaker.rows`. Raises InputError for samples that no analysis could take either."""
        rows, self._plan = [], None
        for run in self._intake.push(block):
            if self._counted_to is not None:
                self._count_gap(run, self._counted_to)
            rows += self._maker.rows(run, self._window_s)
            self._last_run, self.time = run, round(run.times.item(-1), 6)
        return rows

    def _count_gap(self, run: UniformBlock, since: float) -> None:
        self._counted_to, gap_s = None, run.times.item(0) - since
        if 0 < gap_s < stamps.CLOCK_FAULT_S:
            self._maker.sequence += max(round(gap_s * run.rate_hz) - 1, 0)


def warm_up() -> None:
    """Compiles or loads the kernels between a socket and a phasor. The analysis has the rest."""
    kernels.load(KERNELS, alone=True)
