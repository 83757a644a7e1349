"""A grid at another dispatch, and random grids whose damping depends on theirs."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.optimize import root

from modewatch.model.block import Floats
from modewatch.model.errors import InputError
from modewatch_sim.grids.grid import Grid
from modewatch_sim.grids.linear import Network
from modewatch_sim.grids.machine import BASE_MVA
from modewatch_sim.grids.two_area import two_area


def outputs_mw(grid: Grid) -> dict[str, float]:
    """What each machine gives.

    >>> round(outputs_mw(two_area())["G1"], -1)
    700.0
    """
    network = Network(grid)
    powers = BASE_MVA * network.voltages * (network.admittance @ network.voltages).conj()
    return {machine.bus: float(powers[network.buses[machine.bus]].real) for machine in grid.machines}


def dispatched(grid: Grid, machines_mw: Mapping[str, float]) -> Grid:
    """The power flow with these outputs. Other machines stay, and all loads follow in proportion."""
    if strangers := machines_mw.keys() - (now_mw := outputs_mw(grid)).keys():
        raise InputError(f"the grid has no machine {min(strangers)!r}: take one of {', '.join(now_mw)}")
    network, wanted_mw = Network(grid), np.array(list((now_mw | dict(machines_mw)).values()))
    lines, loads = network.lines.toarray(), (network.admittance - network.lines).toarray()
    held = np.array([network.buses[machine.bus] for machine in grid.machines])
    free, before = np.setdiff1d(np.arange(len(lines)), held), network.voltages[held]

    def mismatch_mw(unknowns: Floats) -> Floats:
        """The loads' scale, and then how far each machine but the first has turned."""
        y, voltages = lines + unknowns[0] * loads, network.voltages.copy()
        voltages[held] = before * np.exp(1j * np.r_[0, unknowns[1:]])
        voltages[free] = np.linalg.solve(y[np.ix_(free, free)], -y[np.ix_(free, held)] @ voltages[held])
        return BASE_MVA * (voltages * (y @ voltages).conj()).real[held] - wanted_mw

    solved = root(mismatch_mw, np.eye(len(held))[0])
    if not (np.abs(solved.fun).max() < 0.01 and solved.x[0] > 0):
        raise InputError(f"the grid cannot carry {wanted_mw.round().tolist()} MW: take a milder dispatch")
    turned = zip(grid.machines, before * np.exp(1j * np.r_[0, solved.x[1:]]), strict=True)
    return replace(
        grid,
        machines=tuple(replace(machine, voltage_pu=complex(voltage)) for machine, voltage in turned),
        loads=tuple(load._replace(power_mva=solved.x[0] * load.power_mva) for load in grid.loads),
    )


def varied_two_area(seed: int) -> Grid:
    """With random inertias, exciters, stabilisers, lines and loads. An odd seed has PMUs at the loads."""
    rng, grid = np.random.default_rng(seed), two_area()
    machines = tuple(
        replace(
            machine,
            inertia_s=machine.inertia_s * rng.uniform(0.6, 1.4),
            exciter_gain=rng.uniform(120, 250),
            stabiliser_gain=machine.stabiliser_gain * rng.uniform(0.3, 1.2),
        )
        for machine in grid.machines
    )
    lines = tuple(
        line._replace(impedance_pu=line.impedance_pu * rng.uniform(0.7, 1.2)) for line in grid.lines
    )
    # Either area may be the one that exports.
    shift_mva = rng.uniform(0, 700)
    loads = tuple(
        load._replace(power_mva=load.power_mva + sign * shift_mva)
        for load, sign in zip(grid.loads, (1, -1), strict=True)
    )
    stations = (*grid.stations, *(load.bus for load in loads if seed % 2))
    return replace(grid, machines=machines, lines=lines, loads=loads, stations=stations)
