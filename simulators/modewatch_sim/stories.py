"""What `modewatch demo` plays: a scenario told as it happens, the damping controller at work, or a cure."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from modewatch.model.errors import InputError
from modewatch.model.settings.advice import ProcedureSetting
from modewatch.model.settings.zone import ZoneSettings
from modewatch_sim.control.bench import MODE_NAMES, Judge, damper_mw, pin, weak_grid
from modewatch_sim.control.loop import close_loop
from modewatch_sim.dispatching import RAMP_S, DispatchedSimulation, dispatches, study
from modewatch_sim.grids.dispatch import dispatched, outputs_mw
from modewatch_sim.grids.two_area import two_area
from modewatch_sim.rig import Rig
from modewatch_sim.scenarios import SCENARIOS, staged
from modewatch_sim.serving.outlet import play
from modewatch_sim.simulation import Simulation

Tell = Callable[[str], None]

EVENT_S = 480.0  # by then the healthy grid's intervals are narrow
_DRAIN_S = 30  # for the service to take what is still on its way


class Story(ABC):
    simulation: Simulation
    zone: ZoneSettings | None = None
    truth = "true"
    speed: float
    duration_s: float
    """This and `speed` hold unless the user sets them."""

    @abstractmethod
    async def play(self, rig: Rig, speed: float, duration_s: float, tell: Tell) -> None: ...


class _Scenario(Story):
    speed, duration_s = 20.0, 1800.0

    def __init__(self, name: str) -> None:
        self._scenario, self.simulation = SCENARIOS[name], staged(name, EVENT_S)
        self.duration_s = max(self.duration_s, EVENT_S + self._scenario.lasts_s)

    async def play(self, rig: Rig, speed: float, duration_s: float, tell: Tell) -> None:
        simulation = self.simulation
        tell(f"A healthy grid with {len(simulation.grid.stations)} PMUs, stirred only by random loads.")
        if simulation.events and duration_s > EVENT_S:
            tell(f"At {EVENT_S:.0f} s {self._scenario.story}. The monitor is not told.")
        await play(simulation, rig.outlet, speed=speed, duration_s=duration_s, host_clock=True)
        await _drained(simulation, rig)


async def _drained(simulation: Simulation, rig: Rig) -> None:
    deadline_s = time.monotonic() + _DRAIN_S
    sent = round(simulation.elapsed_s * simulation.rate_hz)
    while rig.view.snapshots < sent and time.monotonic() < deadline_s:  # noqa: ASYNC110
        await asyncio.sleep(0.02)


class _Advice(Story):
    speed, duration_s = 30.0, 2700.0
    LEARNING_H, STEP_S, READING_S = 24, 20, 240
    MACHINES, USUAL_MW, RISE_MW = ("G1", "G2", "G3", "G4"), 540.0, 60.0
    RISES_S = tuple(EVENT_S + RAMP_S * number for number in range(4))

    def __init__(self) -> None:
        grid = dispatched(two_area(stabilisers=0.42), dict.fromkeys(self.MACHINES, self.USUAL_MW))
        past = DispatchedSimulation(grid, rate_hz=5, quantities=("freq", "p"), seed=1)
        plan = dispatches(grid, np.random.default_rng(0))
        *_, lessons = study(past, self.LEARNING_H, lambda: past.dispatch(next(plan)))
        self.simulation = self._grid = DispatchedSimulation(grid)
        self.zone = ZoneSettings(
            learned_modes=[subject.learned for subject in lessons.subjects if subject.learned],
            procedures=[
                ProcedureSetting(kind="low_damping", text="Tell the shift leader before you redispatch.")
            ],
        )

    async def play(self, rig: Rig, speed: float, duration_s: float, tell: Tell) -> None:
        grid, act_s = self._grid, 0.0
        tell(f"The monitor has studied {self.LEARNING_H} hours of this grid, as `survey` would an archive.")
        while (now_s := grid.elapsed_s) < duration_s:
            if now_s == EVENT_S:
                tell("The load rises, and all four machines follow it. The monitor is not told.")
            if now_s in self.RISES_S:
                grid.dispatch({name: mw + self.RISE_MW for name, mw in outputs_mw(grid.grid).items()})
            moves = [move for incident in rig.view.incidents.values() for move in incident.relief]
            act_s = (act_s or now_s + self.READING_S) if moves or act_s > now_s else 0.0
            if moves and now_s >= act_s:
                tell("The operator makes the moves that the incident advises, and load is shed to match.")
                grid.dispatch({move.channel.removesuffix(".p"): move.to_mw for move in moves})
                act_s = now_s + 3 * self.READING_S
            step_s = min(self.STEP_S, duration_s - now_s)
            await play(grid, rig.outlet, speed=speed, duration_s=max(step_s, 1), host_clock=not now_s)
        await _drained(grid, rig)


class _Damper(Story):
    speed, duration_s = 3.0, 150.0
    truth = "open-loop"
    ON_S, CUT_S, MENDED_S = 30, 90, 120

    def __init__(self) -> None:
        self.simulation = weak_grid()
        self.zone = pin(self.simulation.modes())

    async def play(self, rig: Rig, speed: float, duration_s: float, tell: Tell) -> None:
        if speed < 1:
            raise InputError("below real time the service calls its phasors stale. Give pod a --speed from 1")
        grid, judge = self.simulation, Judge(self.simulation)
        acts = [
            (0, "A weak grid, struck by a brake every 30 s. Its battery is idle."),
            (self.ON_S, "The controller now drives the battery by the phasors that it gets over MQTT."),
            (self.CUT_S, "The PMUs' link is cut, so the controller must let go."),
            (self.MENDED_S, "The link is back."),
        ]
        async with close_loop(grid, rig) as loop:
            began_s = time.monotonic()
            while (now_s := grid.elapsed_s) < duration_s:
                if acts and now_s >= acts[0][0]:
                    tell(acts.pop(0)[1])
                grid.command = damper_mw(loop.feed.read(MODE_NAMES[0])) if now_s >= self.ON_S else 0.0
                await loop.step(cut=self.CUT_S <= now_s < self.MENDED_S)
                if verdict := judge.look():
                    battery = f"the battery gave up to {verdict.peak_mw:.0f} MW"
                    tell(f"After the brake the true damping was {verdict.damping_pct:.1f} %, and {battery}.")
                await asyncio.sleep(max(0.0, began_s + grid.elapsed_s / speed - time.monotonic()))


def story(name: str) -> Story:
    special: dict[str, type[Story]] = {"pod": _Damper, "advice": _Advice}
    if name not in (*SCENARIOS, *special):
        raise InputError(f"there is no scenario {name!r}: take one of {', '.join([*SCENARIOS, *special])}")
    return special[name]() if name in special else _Scenario(name)
