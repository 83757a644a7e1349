"""A chain of areas, each with one machine, and any number of substations along it."""

import cmath
from itertools import pairwise

import numpy as np

from modewatch.model.errors import InputError
from modewatch_sim.grids.grid import Grid, Line, Load, Noise, Port
from modewatch_sim.grids.machine import BASE_MVA, Machine

MOST_STATIONS = 10_000
_RATING_MVA = 2000.0
_SECTIONS = 3  # of each tie, so that substations lie between the areas too


def random_grid(
    stations: int = 6,
    *,
    modes: int = 3,
    nominal_hz: float = 50.0,
    seed: int = 0,
) -> Grid:
    """Stations S0, S1, …, of which the first `modes + 1` are machines."""
    if not 1 < modes + 1 <= stations <= MOST_STATIONS:
        raise InputError(f"a grid with {modes} modes takes {modes + 1} to {MOST_STATIONS} stations")
    rng = np.random.default_rng(seed)
    names = tuple(f"S{index}" for index in range(stations))
    machines = tuple(_machine(name, rng) for name in names[: modes + 1])
    backbone = [f"B{index}" for index in range(modes * _SECTIONS + 1)]
    hubs = backbone[::_SECTIONS]

    # Ties from weak to strong keep the modes apart, from about 0.3 to 1.3 Hz.
    ties_pu = rng.permutation(np.geomspace(6.0, 0.5, modes) * rng.uniform(0.7, 1.3, modes))
    sections_pu = np.repeat(ties_pu, _SECTIONS) / _SECTIONS * BASE_MVA / _RATING_MVA
    lines = [Line(*ends, (0.02 + 1j) * x) for ends, x in zip(pairwise(backbone), sections_pu, strict=True)]
    loads, noises = [], []
    for machine, hub in zip(machines, hubs, strict=True):
        lines.append(Line(machine.bus, hub, 0.15j * BASE_MVA / machine.rating_mva))
        loads.append(Load(hub, machine.rating_mva * (0.7 + 0.1j)))
        noises.append(Noise(Port(hub, "power"), machine.rating_mva / 600, memory_s=20.0))
        noises.append(Noise(Port(machine.bus, "turbine"), machine.rating_mva / 800, memory_s=0.1))
    for name in names[modes + 1 :]:
        lines.append(Line(name, backbone[rng.integers(len(backbone))], 0.002 + 0.03j))
        loads.append(Load(name, rng.uniform(0.5, 1.5) * (50 + 10j) * len(machines) / stations))
    return Grid(nominal_hz, machines, tuple(lines), tuple(loads), tuple(noises), names)


def _machine(name: str, rng: np.random.Generator) -> Machine:
    return Machine(
        name,
        voltage_pu=cmath.rect(1.03, rng.uniform(-0.03, 0.03)),
        inertia_s=rng.uniform(3.0, 5.0),
        rating_mva=_RATING_MVA * rng.uniform(0.7, 1.4),
        exciter_gain=20.0,
        friction_pu=rng.uniform(4.5, 5.5),
    )
