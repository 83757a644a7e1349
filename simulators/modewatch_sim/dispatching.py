"""A simulation whose damping follows its dispatch, and a quick way to learn from a day of it."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from modewatch.advice.lessons import Lessons
from modewatch.conditioning.intake import Intake
from modewatch.model.block import Complexes, Floats
from modewatch.model.settings.zone import ZoneSettings
from modewatch.monitor.analysis import Analysis
from modewatch_sim.events import Damping
from modewatch_sim.grids.dispatch import dispatched, outputs_mw
from modewatch_sim.grids.grid import Grid
from modewatch_sim.grids.linear import linearise
from modewatch_sim.pmu import Pmus, quantities_of
from modewatch_sim.simulation import Simulation

RAMP_S = 120.0
DISPATCH_S = 1200.0
OWN_MW, DAILY_MW = 65.0, 40.0  # a machine's standard deviation, and the peak of the cycle that all share
BLOCK_S = 15.0  # no longer than a slot of the flows


class DispatchedSimulation(Simulation):
    """The grid is linearised anew at each dispatch, and `modes` are those of the latest.

    >>> from modewatch_sim import two_area
    >>> simulation = DispatchedSimulation(two_area())
    >>> before_pct = simulation.modes()[0].damping_pct
    >>> simulation.dispatch({"G3": 500})
    >>> simulation.modes()[0].damping_pct > before_pct
    True
    """

    def __init__(self, grid: Grid, **options: Any) -> None:
        self._ramp: tuple[float, dict[str, Floats]] | None = None
        """When the last dispatch began, and the steady values before it."""
        super().__init__(grid, **options)

    def dispatch(self, machines_mw: Mapping[str, float], damping_pct: float | None = None) -> None:
        """Between two blocks. The modes change at once, and the flows within `RAMP_S`.

        With `damping_pct`, the slowest mode has that damping whatever the dispatch.
        """
        grid = dispatched(self.grid, machines_mw)
        model, before = linearise(grid, self._ports), self._steady(np.array([self.elapsed_s]))
        self._state = model.to_modes @ (self.model.to_states @ self._state).real
        self.grid, self.model, self._ramp = grid, model, (self.elapsed_s, before)
        self._pmus = Pmus(grid, model, quantities_of(self.channels))
        self._changes = [] if damping_pct is None else [Damping(damping_pct)]

    def _advance(self, count: int) -> tuple[Floats, Complexes]:
        times, rates = super()._advance(count)
        self._pmus.steady = self._steady(times)
        return times, rates

    def _steady(self, times: Floats) -> dict[str, Floats]:
        if self._ramp is None:
            return self.model.steady
        start_s, before = self._ramp
        left = (1 + np.cos(np.pi * np.clip((times[:, None] - start_s) / RAMP_S, 0, 1))) / 2
        return {name: after + left * (before[name] - after) for name, after in self.model.steady.items()}


def dispatches(grid: Grid, rng: np.random.Generator) -> Iterator[dict[str, float]]:
    """One for each `DISPATCH_S`: about the grid's own, with a daily cycle and each machine's own wander."""
    usual_mw, turn = outputs_mw(grid), rng.random()
    own = rng.normal(size=len(usual_mw))
    while True:
        turn, own = turn + DISPATCH_S / 86_400, 0.5 * own + np.sqrt(0.75) * rng.normal(size=len(own))
        changes_mw = OWN_MW * np.clip(own, -2.5, 2.5) + DAILY_MW * np.sin(2 * np.pi * turn)
        yield {name: mw + change for (name, mw), change in zip(usual_mw.items(), changes_mw, strict=True)}


def study(simulation: Simulation, hours: float, redispatch: Callable[[], None]) -> Iterator[Lessons]:
    """The monitor's own analysis, updated once a window and not every 5 s, which is twenty times sooner.

    It calls `redispatch` every `DISPATCH_S`, and gives the lessons so far after each window.
    """
    settings, intake, analysis = ZoneSettings(), Intake(), Analysis()
    a_window, a_dispatch = round(settings.window_s / BLOCK_S), round(DISPATCH_S / BLOCK_S)
    for count in range(1, round(hours * 3600 / BLOCK_S) + 1):
        if count % a_dispatch == a_window // 3:  # as in life, dispatches and windows are not in step
            redispatch()
        is_due = count % a_window == 0
        for run in intake.push(simulation.step(round(BLOCK_S * simulation.rate_hz))):
            analysis.work(run, "default", settings, is_due, is_due, simulation.elapsed_s + 1)
        if is_due:
            yield analysis.adviser.lessons
