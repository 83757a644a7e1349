"""Grids made for one hard case each."""

import cmath
from dataclasses import replace

from modewatch_sim.grids.grid import Grid, Inverter, Line, Load, Noise, Port
from modewatch_sim.grids.machine import Machine
from modewatch_sim.grids.two_area import two_area

_SUBSTATIONS = ("S1", "S2", "S3", "S4")


def island(*, nominal_hz: float = 60.0) -> Grid:
    """One machine and four substations. Nothing can swing against it, and its governor is overdamped."""
    machine = Machine("WEST", 1.03, 6.0, 20_000.0, exciter_gain=20.0, governor_gain=1.0, friction_pu=2.0)
    lines = [Line("WEST", name, (0.0001 + 0.001j) * length) for length, name in enumerate(_SUBSTATIONS, 2)]
    loads = [Load(name, 3500 + 300j) for name in _SUBSTATIONS]
    noises = [Noise(Port("WEST", "turbine"), deviation_mw=12.0, memory_s=0.1)]
    noises += [Noise(Port(name, "power"), deviation_mw=2.0, memory_s=20.0) for name in _SUBSTATIONS]
    return Grid(nominal_hz, (machine,), tuple(lines), tuple(loads), tuple(noises), _SUBSTATIONS)


def continent(*, nominal_hz: float = 60.0) -> Grid:
    """The island, tied weakly to a second like it. All PMUs lie on one side of the mode between the two."""
    west = island(nominal_hz=nominal_hz)
    machine = replace(west.machines[0], friction_pu=1.0)
    return replace(
        west,
        machines=(machine, replace(machine, bus="EAST")),
        lines=(*west.lines, Line("WEST", "EAST", 0.002 + 0.17j)),
        loads=(*west.loads, Load("EAST", 14_000 + 1200j)),
        noises=(*west.noises, Noise(Port("EAST", "turbine"), deviation_mw=12.0, memory_s=0.1)),
    )


def with_light_rotor(*, nominal_hz: float = 60.0) -> Grid:
    """The two areas and a small plant, G5, whose rotor is so light that it swings above the modes' band."""
    grid = two_area(nominal_hz=nominal_hz)
    machine = Machine("G5", cmath.rect(1.0, 0.15), 0.55, 100.0, exciter_gain=20.0, friction_pu=2.0)
    return replace(
        grid,
        machines=(*grid.machines, machine),
        lines=(*grid.lines, Line("G5", "B6", 0.15j)),
        noises=(*grid.noises, Noise(Port("G5", "turbine"), deviation_mw=0.05, memory_s=0.1)),
        stations=(*grid.stations, "G5"),
    )


def with_inverter(*, short_circuit_ratio: float = 3.0, nominal_hz: float = 60.0) -> Grid:
    """The two areas and an inverter plant of 100 MVA, WIND, at the end of a line.

    The weaker that line, the more the plant's own reactive power moves its voltage, and the less damped is
    the mode of its voltage control. The ratio is that of the line alone.
    """
    grid = two_area(nominal_hz=nominal_hz)
    return replace(
        grid,
        lines=(*grid.lines, Line("WIND", "B6", 1j / short_circuit_ratio)),
        noises=(*grid.noises, Noise(Port("WIND", "reactive"), deviation_mw=0.4, memory_s=0.05)),
        stations=(*grid.stations, "WIND"),
        inverters=(Inverter("WIND", gain_mvar=16_400.0),),
    )


def with_data_centre(*, nominal_hz: float = 60.0) -> Grid:
    """The two areas and a load of 100 MW with a PMU of its own, DATA."""
    grid = two_area(nominal_hz=nominal_hz)
    return replace(
        grid,
        lines=(*grid.lines, Line("DATA", "B7", 0.002 + 0.02j)),
        loads=(*grid.loads, Load("DATA", 100 + 10j)),
        stations=(*grid.stations, "DATA"),
    )
