"""Grids with known modes, and the PMUs that measure them."""

from modewatch_sim import faults
from modewatch_sim.events import Damping, Forcing, Probe, Pulse, Split
from modewatch_sim.grids.grid import Port
from modewatch_sim.grids.random import random_grid
from modewatch_sim.grids.two_area import two_area
from modewatch_sim.scenarios import scenario, staged
from modewatch_sim.simulation import Simulation

__all__ = [
    "Damping",
    "Forcing",
    "Port",
    "Probe",
    "Pulse",
    "Simulation",
    "Split",
    "faults",
    "random_grid",
    "scenario",
    "staged",
    "two_area",
]
