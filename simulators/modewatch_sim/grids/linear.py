"""A grid linearised about its steady state, in the coordinates of its own modes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from modewatch.model.block import Complexes, Floats, Ints
from modewatch.model.errors import InputError
from modewatch_sim.grids.grid import Grid, Port
from modewatch_sim.grids.machine import BASE_MVA, SPEED, MachineEquations

PORT_LAG_S = 0.03  # nothing in a grid jumps, or its frequency would be infinite


@dataclass(frozen=True)
class LinearGrid:
    """dz/dt = poles · z + inputs @ u, and each quantity is `steady + Re(outputs @ z)`.

    Of each conjugate pair of poles one is kept. The first `swings` are the modes of the rotors and the
    inverters, from the slowest on. The last columns of `inputs` take white noise, the first the ports.
    """

    poles: Complexes
    swings: int
    inputs: Complexes
    outputs: dict[str, Complexes]
    """Stations × poles for `va` in radians, `vm` in per unit, `p` in MW and `q` in Mvar."""
    steady: dict[str, Floats]
    to_states: Complexes
    to_modes: Complexes
    """The grid's own states are `Re(to_states @ z)`, and z is `to_modes` times those."""


def with_damping(poles: Complexes, damping_pct: Floats) -> Complexes:
    """The poles of the same frequency with another damping ratio."""
    ratio = damping_pct / 100
    return poles.imag * (1j - ratio / np.sqrt(1 - ratio**2))


def linearise(grid: Grid, ports: Sequence[Port] = ()) -> LinearGrid:
    network = Network(grid)
    every_port = [*ports, *(noise.port for noise in grid.noises)]
    inputs = len(every_port)
    every_port += [Port(inverter.bus, "reactive") for inverter in grid.inverters]
    rates, voltages, speeds = _close_loop(network, every_port)
    steady, outputs = network.measure(voltages)

    # The states are the machines', then one a port, then one a noise, then two an inverter.
    own, lagged = rates.shape
    controls = lagged + len(grid.noises)
    size = controls + 2 * len(grid.inverters)
    a, b = np.zeros((size, size)), np.zeros((size, inputs))
    a[:own, :lagged] = rates
    for index in range(len(every_port)):
        a[own + index, own + index] = -1 / PORT_LAG_S
    for index in range(len(ports)):
        b[own + index, index] = 1 / PORT_LAG_S
    for index, noise in enumerate(grid.noises):
        a[own + len(ports) + index, lagged + index] = 1 / PORT_LAG_S
        a[lagged + index, lagged + index] = -1 / noise.memory_s
        b[lagged + index, len(ports) + index] = noise.deviation_mw * np.sqrt(2 / noise.memory_s)
    for index, inverter in enumerate(grid.inverters):
        measured, order_mvar = controls + 2 * index, controls + 2 * index + 1
        a[measured, :lagged] = outputs["vm"][grid.stations.index(inverter.bus)] / inverter.measuring_s
        a[measured, measured] = -1 / inverter.measuring_s
        a[order_mvar, [measured, order_mvar]] = -inverter.gain_mvar, -1
        a[own + inputs + index, order_mvar] = 1 / PORT_LAG_S

    poles, right = np.linalg.eig(a)
    left = np.linalg.inv(right)
    swings, swinging = len(speeds) - 1 + len(grid.inverters), [*speeds, *range(controls, size)]
    order = _swings_first(poles, np.abs(right.T * left)[:, swinging].sum(axis=1), swings)
    poles = poles[order]
    shapes = right[:, order] * np.where(poles.imag > 0, 2, 1)
    outputs_by_pole = {quantity: output @ shapes[:lagged] for quantity, output in outputs.items()}
    return LinearGrid(poles, swings, left[order] @ b, outputs_by_pole, steady, shapes, left[order])


def _swings_first(poles: Complexes, share: Floats, count: int) -> Ints:
    """The oscillations in which rotors or inverters take most part, less the common one, come first."""
    oscillating = np.flatnonzero(poles.imag > 2 * np.pi * 0.1)
    lively = share[oscillating] * (1 + poles[oscillating].real / np.abs(poles[oscillating]))
    swings = oscillating[np.argsort(-lively)[:count]]
    swings = swings[np.argsort(poles[swings].imag)]
    return np.concatenate([swings, np.setdiff1d(np.flatnonzero(poles.imag >= 0), swings)])


class Network:
    """Admittances, and the steady state that follows from the machines' terminal voltages."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        names = dict.fromkeys(bus for line in grid.lines for bus in (line.start, line.end))
        self.buses = {name: index for index, name in enumerate(names)}
        lines = sparse.lil_array((len(names), len(names)), dtype=complex)
        for line in grid.lines:
            start, end = self.buses[line.start], self.buses[line.end]
            for here, there in ((start, end), (end, start)):
                lines[here, here] += 1 / line.impedance_pu + 0.5j * line.charging_pu
                lines[here, there] -= 1 / line.impedance_pu
        loads = np.zeros(len(names), complex)
        for load in grid.loads:
            loads[self.buses[load.bus]] += np.conj(load.power_mva) / BASE_MVA
        self.lines = lines.tocsr()
        self.admittance = (self.lines + sparse.diags_array(loads)).tocsc()

        self.voltages = np.zeros(len(names), complex)
        for machine in grid.machines:
            self.voltages[self.buses[machine.bus]] = machine.voltage_pu
        free = np.flatnonzero(self.voltages == 0)
        pushed = (self.admittance @ self.voltages)[free]
        self.voltages[free] = splu(self.admittance[free][:, free]).solve(-pushed)

    def measure(self, changes: Complexes) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """Each station's steady values, and their change with each column of bus voltages."""
        at = [self.buses[station] for station in self.grid.stations]
        v, i = self.voltages[at, None], (self.lines @ self.voltages)[at, None]
        dv, di = changes[at], (self.lines @ changes)[at]
        s, ds = BASE_MVA * v * i.conj(), BASE_MVA * (dv * i.conj() + v * di.conj())
        steady = {"va": np.angle(v), "vm": np.abs(v), "p": s.real, "q": s.imag}
        outputs = {"va": (dv / v).imag, "vm": (dv / v).real * np.abs(v), "p": ds.real, "q": ds.imag}
        return {quantity: values[:, 0] for quantity, values in steady.items()}, outputs


def _close_loop(network: Network, ports: Sequence[Port]) -> tuple[Floats, Complexes, list[int]]:
    """The machines' rates and the bus voltages, both by (machine states, ports), and the speeds' places."""
    grid, buses = network.grid, len(network.buses)
    _check(ports, network)
    currents = network.admittance @ network.voltages
    machines = [MachineEquations(m, currents[network.buses[m.bus]], grid.nominal_hz) for m in grid.machines]
    edges = np.cumsum([0, *(len(machine.steady) for machine in machines)])
    size = edges[-1] + len(ports)

    # Voltages and currents stand as all real parts, then all imaginary parts.
    y = network.admittance
    balance = sparse.block_array([[y.real, -y.imag], [y.imag, y.real]]).tolil()
    rates, by_voltage = np.zeros((edges[-1], size)), np.zeros((edges[-1], 2 * buses))
    injected = np.zeros((2 * buses, size))
    for machine, equations, first, last in zip(grid.machines, machines, edges, edges[1:], strict=False):
        own, jacobian = slice(first, last), equations.jacobian()
        terminal = [network.buses[machine.bus], network.buses[machine.bus] + buses]
        rates[own, own], by_voltage[own, terminal] = jacobian[:-2, :-4], jacobian[:-2, -4:-2]
        injected[terminal, own] = jacobian[-2:, :-4]
        balance[np.ix_(terminal, terminal)] -= jacobian[-2:, -4:-2]
        for column, port in enumerate(ports, edges[-1]):
            if port.bus == machine.bus and port.kind in ("turbine", "exciter"):
                rates[own, column] = jacobian[:-2, -2 if port.kind == "turbine" else -1]
    for column, port in enumerate(ports, edges[-1]):
        if port.kind in ("power", "reactive"):
            bus = network.buses[port.bus]
            current = np.conj((1 if port.kind == "power" else 1j) / BASE_MVA / network.voltages[bus])
            injected[[bus, bus + buses], column] = current.real, current.imag
    voltages = splu(balance.tocsc()).solve(injected)
    speeds = [int(first) + SPEED for first in edges[:-1]]
    return rates + by_voltage @ voltages, voltages[:buses] + 1j * voltages[buses:], speeds


def _check(ports: Sequence[Port], network: Network) -> None:
    machines = [machine.bus for machine in network.grid.machines]
    for port in ports:
        if port.bus not in network.buses:
            raise InputError(f"the grid has no station {port.bus!r}: take one such as {machines[0]}")
        if port.kind in ("turbine", "exciter") and port.bus not in machines:
            raise InputError(f"{port.bus} has no {port.kind}: take one of {', '.join(machines)}")
