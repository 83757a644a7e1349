"""Stories by name. Each is healthy until `start_s`, and most suit any grid."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from modewatch.model.errors import InputError
from modewatch_sim.events import Damping, Event, Forcing, Pulse, Split
from modewatch_sim.grids.grid import Grid
from modewatch_sim.grids.linear import linearise
from modewatch_sim.grids.special import continent, island, with_data_centre, with_inverter, with_light_rotor
from modewatch_sim.grids.two_area import two_area
from modewatch_sim.simulation import Simulation


class Stage(NamedTuple):
    """What a story needs to know of its grid."""

    start_s: float
    first: str
    """The machine that swings most in the slowest mode."""
    second: str
    """The one that swings most against it."""
    mode_hz: float
    modes: int
    """How many swing modes there are."""
    last: str
    """The last station, where a grid has its special plant or load."""


class Scenario(NamedTuple):
    """A story in words and as events, and what it takes to show it."""

    story: str
    events: Callable[[Stage], list[Event]]
    least_rate_hz: float = 10.0
    lasts_s: float = 900.0
    """From its start until all of it can be seen."""
    grid: Callable[..., Grid] = two_area
    """Any other than the two areas is one that the story needs."""


def _steps(stage: Stage) -> list[Event]:
    first, second, start_s = stage.first, stage.second, stage.start_s
    return [
        Pulse(first, 150.0, at="reactive", start_s=start_s, length_s=math.inf),
        Pulse(second, -600.0, at="reactive", start_s=start_s + 120, length_s=0.3),
        Pulse(second, 0.0125, at="exciter", start_s=start_s + 240, length_s=math.inf),
        Pulse(first, -400.0, at="reactive", start_s=start_s + 360, length_s=3.0),
        Pulse(second, -200.0, at="reactive", start_s=start_s + 480, length_s=12.0),
        Pulse(first, -150.0, start_s=start_s + 600, length_s=math.inf),
    ]


def _weakened(stage: Stage) -> list[Event]:
    pole = linearise(with_inverter(short_circuit_ratio=2.05)).poles[stage.modes - 1]
    return [Damping(float(-100 * pole.real / abs(pole)), start_s=stage.start_s, mode=stage.modes - 1)]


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
    "collapse": Scenario(
        "the slowest mode's damping drops to 0.2 % at once", lambda s: [Damping(0.2, start_s=s.start_s)]
    ),
    "half-recovery": Scenario(
        "the slowest mode's damping drops to 1 %, and after ten minutes rises only to 3.5 %",
        lambda s: [Damping(1.0, start_s=s.start_s), Damping(3.5, start_s=s.start_s + 600)],
        lasts_s=2400.0,
    ),
    "ramped-forcing": Scenario(
        "a turbine's swing at the slowest mode's frequency grows to 20 MW within five minutes",
        lambda s: [Forcing(s.first, s.mode_hz, 20.0, start_s=s.start_s, ramp_s=300)],
        lasts_s=1200.0,
    ),
    "creeping": Scenario(
        "a turbine's swing at 1.8 Hz grows from 0.2 to 80 MW within three hours",
        lambda s: [Forcing(s.first, 1.8, 80.0, start_s=s.start_s, ramp_s=10_800, ramp_from=1 / 400)],
        lasts_s=10_800.0,
    ),
    "near-harmonic": Scenario(
        "two turbines swing by 20 MW, at 0.8 and 1.62 Hz, so that one looks like the other's harmonic",
        lambda s: [
            Forcing(s.first, 0.8, 20.0, start_s=s.start_s),
            Forcing(s.second, 1.62, 20.0, start_s=s.start_s),
        ],
    ),
    "steps": Scenario(
        "two voltage steps, three dips and the loss of 150 MW follow each other, two minutes apart", _steps
    ),
    "common-mode": Scenario(
        "a continent's slow mode, in which all PMUs swing together, falls to 2 % damping",
        lambda s: [Damping(2.0, start_s=s.start_s)],
        lasts_s=1800.0,
        grid=continent,
    ),
    "fast-resonance": Scenario(
        "a light rotor's mode, which would alias at 5 samples a second, falls to 0.5 % damping",
        lambda s: [Damping(0.5, start_s=s.start_s, mode=s.modes - 1)],
        least_rate_hz=30.0,
        grid=with_light_rotor,
    ),
    "weak-grid": Scenario(
        "an inverter plant's grid weakens, and the damping of its voltage control's mode falls under 1 %",
        _weakened,
        least_rate_hz=30.0,
        grid=with_inverter,
    ),
    "pulsing-load": Scenario(
        "a data centre's load jumps by 60 MW and back, in an uneven rhythm of about 0.2 Hz",
        lambda s: [
            Forcing(
                s.last, 0.2, 30.0, at="power", start_s=s.start_s, square=True, drift=0.03, drift_period_s=47
            )
        ],
        grid=with_data_centre,
    ),
    "islanding": Scenario(
        "a plant parts from the rest for four minutes, and runs 200 mHz faster",
        lambda s: [Split((s.first,), start_s=s.start_s)],
    ),
    "no-mode": Scenario("an island's frequency wanders, and nothing swings", lambda s: [], grid=island),
}


def find(name: str) -> Scenario:
    if name not in SCENARIOS:
        raise InputError(f"there is no scenario {name!r}: take one of {', '.join(SCENARIOS)}")
    return SCENARIOS[name]


def scenario(name: str, grid: Grid, start_s: float = 900.0) -> list[Event]:
    """The events of a named story."""
    story, model = find(name), linearise(grid)
    places = [machine.bus for machine in grid.machines if machine.bus in grid.stations] or grid.stations
    shape = model.outputs["va"][[grid.stations.index(place) for place in places], 0]
    first = np.abs(shape).argmax()
    second = (shape / shape[first]).real.argmin()
    mode_hz = model.poles[0].imag / (2 * np.pi)
    return story.events(
        Stage(start_s, places[first], places[second], mode_hz, model.swings, grid.stations[-1])
    )


def staged(name: str, start_s: float = 900.0, **options: Any) -> Simulation:
    """A named story on its own grid and at its own rate. The options are those of `Simulation`.

    >>> round(staged("collapse", start_s=60, seed=1).modes(61)[0].damping_pct, 6)
    0.2
    """
    story = find(name)
    grid = story.grid()
    return Simulation(grid, scenario(name, grid, start_s), **{"rate_hz": story.least_rate_hz, **options})
