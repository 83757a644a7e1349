"""Kundur's two areas of two machines, from appendix A of Rai (2017).

Where Rai's tables differ from the book that they cite, the book holds: the shunt capacitors are there,
the load at bus 7 is 967 MW, the second area's inertia is 6.175 s, the exciters have a gain of 200 and a
lag of 0.01 s, and D is not H.
"""

import cmath
import math

from modewatch_sim.grids.grid import Grid, Line, Load, Noise, Port
from modewatch_sim.grids.machine import Machine

# Name, terminal voltage and angle of the solved power flow, inertia, and the bus of its transformer.
_PLANTS = (
    ("G1", 1.03, 20.2, 6.5, "B5"),
    ("G2", 1.01, 10.5, 6.5, "B6"),
    ("G3", 1.03, -6.8, 6.175, "B11"),
    ("G4", 1.01, -17.0, 6.175, "B10"),
)
_LINES_KM = (
    ("B5", "B6", 25),
    ("B6", "B7", 10),
    *[("B7", "B8", 110), ("B8", "B9", 110)] * 2,
    ("B9", "B10", 10),
    ("B10", "B11", 25),
)
_STABILISER_GAIN = 5.5


def two_area(*, stabilisers: float = 1.0, nominal_hz: float = 60.0) -> Grid:
    """Stations G1 to G4. `stabilisers` scales their gain: healthy at 1, and unstable at 0."""
    machines = tuple(
        Machine(name, cmath.rect(vm, math.radians(va)), h, stabiliser_gain=_STABILISER_GAIN * stabilisers)
        for name, vm, va, h, _ in _PLANTS
    )
    transformers = [Line(name, bus, 0.15j / 9) for name, *_, bus in _PLANTS]
    lines = [Line(start, end, km * (1e-4 + 1e-3j), km * 1.75e-3) for start, end, km in _LINES_KM]
    stations = tuple(machine.bus for machine in machines)
    loads = (Load("B7", (967 + 100j) / 0.961**2 - 200j), Load("B9", (1767 + 100j) / 0.9714**2 - 350j))
    noises = (
        *(Noise(Port(load.bus, "power"), deviation_mw=4.0, memory_s=6.0) for load in loads),
        # Each plant's own consumption is what stirs the local modes.
        *(Noise(Port(station, "power"), deviation_mw=1.5, memory_s=1.5) for station in stations),
    )
    return Grid(nominal_hz, machines, (*transformers, *lines), loads, noises, stations)
