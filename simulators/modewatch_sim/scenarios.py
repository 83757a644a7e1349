"""Stories by name, for any grid. Each is healthy until `start_s`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from modewatch.model.errors import InputError
from modewatch_sim.events import Damping, Event, Forcing, Pulse
from modewatch_sim.grids.grid import Grid
from modewatch_sim.grids.linear import linearise


class Stage(NamedTuple):
    """What a story needs to know of its grid."""

    start_s: float
    first: str
    """The machine that swings most in the slowest mode."""
    second: str
    """The one that swings most against it."""
    mode_hz: float


class Scenario(NamedTuple):
    story: str
    events: Callable[[Stage], list[Event]]
    least_rate_hz: float = 10.0


SCENARIOS = {
    "ambient": Scenario("nothing but random loads", lambda s: []),
    "falling-damping": Scenario(
        "the slowest mode's damping falls to 1 % within 30 s",
        lambda s: [Damping(1.0, start_s=s.start_s, ramp_s=30)],
    ),
    "growing": Scenario(
        "the slowest mode grows at -1 % for 90 s, and then recovers",
        lambda s: [Damping(-1.0, start_s=s.start_s), Damping(10.0, start_s=s.start_s + 90, ramp_s=20)],
    ),
    "ringdown": Scenario(
        "a 200 MW brake is switched in for 0.5 s", lambda s: [Pulse(s.first, start_s=s.start_s)]
    ),
    "forced": Scenario(
        "a turbine swings by 10 MW at 1.6 Hz", lambda s: [Forcing(s.first, 1.6, start_s=s.start_s)]
    ),
    "resonance": Scenario(
        "a turbine swings by 5 MW at the slowest mode's frequency",
        lambda s: [Forcing(s.first, s.mode_hz, 5.0, start_s=s.start_s)],
    ),
    "drifting": Scenario(
        "a turbine swings by 10 MW at 1.6 Hz, give or take 1 %",
        lambda s: [Forcing(s.first, 1.6, start_s=s.start_s, drift=0.01)],
    ),
    "square": Scenario(
        "a turbine jumps 10 MW up and down at 0.25 Hz",
        lambda s: [Forcing(s.first, 0.25, start_s=s.start_s, square=True)],
    ),
    "two-sources": Scenario(
        "two turbines swing by 10 MW, at 0.25 and 1.6 Hz",
        lambda s: [Forcing(s.first, 0.25, start_s=s.start_s), Forcing(s.second, 1.6, start_s=s.start_s)],
    ),
    "inverter": Scenario(
        "an inverter swings by 5 MW and 5 Mvar at 13 Hz",
        lambda s: [Forcing(s.first, 13.0, 5.0, at="inverter", start_s=s.start_s)],
        least_rate_hz=30.0,
    ),
}


def find(name: str) -> Scenario:
    if name not in SCENARIOS:
        raise InputError(f"there is no scenario {name!r}: take one of {', '.join(SCENARIOS)}")
    return SCENARIOS[name]


def scenario(name: str, grid: Grid, start_s: float = 900.0) -> list[Event]:
    """The events of a named story."""
    story, model = find(name), linearise(grid)
    machines = [machine.bus for machine in grid.machines]
    shape = model.outputs["va"][[grid.stations.index(machine) for machine in machines], 0]
    first = np.abs(shape).argmax()
    second = (shape / shape[first]).real.argmin()
    return story.events(Stage(start_s, machines[first], machines[second], model.poles[0].imag / (2 * np.pi)))
