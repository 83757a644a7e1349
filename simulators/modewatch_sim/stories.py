"""What `modewatch demo` plays: a scenario told as it happens, or the damping controller at work."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

from modewatch.model.errors import InputError
from modewatch.model.settings.zone import ZoneSettings
from modewatch_sim.control.bench import MODE_NAMES, Judge, damper_mw, pin, weak_grid
from modewatch_sim.control.loop import close_loop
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
        deadline_s = time.monotonic() + _DRAIN_S
        sent = round(simulation.elapsed_s * simulation.rate_hz)
        while rig.view.snapshots < sent and time.monotonic() < deadline_s:  # noqa: ASYNC110
            await asyncio.sleep(0.02)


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
    if name not in ("pod", *SCENARIOS):
        raise InputError(f"there is no scenario {name!r}: take one of {', '.join(SCENARIOS)}, pod")
    return _Damper() if name == "pod" else _Scenario(name)
