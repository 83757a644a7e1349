"""The two-area model of the `tops` package, with the bench's brake, battery and PMUs."""

import numpy as np
from scipy.sparse import diags
from tops.dynamic import PowerSystemModel
from tops.modal_analysis import PowerSystemModelLinearization
from tops.ps_models import k2a

from modewatch.model.block import Block
from modewatch_sim.control.bench import BRAKE
from modewatch_sim.grids.linear import PORT_LAG_S
from modewatch_sim.pmu import NOISE
from modewatch_sim.simulation import TrueMode

STATIONS = ("G1", "G2", "G3", "G4")  # at the buses B1 to B4
BRAKE_BUS, BATTERY_BUS = 0, 8  # B1 and B9
# For 50 and 0.5 s, which leaves the inter-area mode under 1 %.
STABILISER_GAIN, EXCITER_LAG_S = 8.0, 0.1
SUBSTEPS = 4


class NonlinearGrid:
    channels = tuple(f"{station}.freq" for station in STATIONS)
    rate_hz, nominal_hz = 30.0, 50.0

    def __init__(self) -> None:
        model = k2a.load()
        del model["gov"]  # as in the book. These fast governors alone would damp the mode by 20 %
        for table, name, value in (
            (model["pss"]["STAB1"], "K", STABILISER_GAIN),
            (model["avr"]["SEXS"], "T_e", EXCITER_LAG_S),
        ):
            for row in table[1:]:
                row[table[0].index(name)] = value
        self._system = system = PowerSystemModel(model)
        system.init_dyn_sim()
        self._state, self._powers_mw = system.x0.copy(), np.zeros(system.n_bus)
        self._voltages = system.solve_algebraic(0, self._state)
        self._rng, self._steps, self.command = np.random.default_rng(0), 0, 0.0
        self._linearise()

    @property
    def elapsed_s(self) -> float:
        return self._steps / self.rate_hz

    def _linearise(self) -> None:
        linear = PowerSystemModelLinearization(self._system)
        linear.eps = 1e-6
        linear.eigenvalue_decomposition()
        swings = np.flatnonzero((linear.freq > 0.3) & (linear.damping < 0.2))
        swings = swings[np.argsort(linear.freq[swings])]
        self._poles, self._left = linear.eigs[swings], linear.lev[swings]
        moved = [
            self._system.solve_algebraic(0, self._state + step) for step in 1e-6 * np.eye(len(self._state))
        ]
        angles = np.angle(moved / self._voltages).T[: len(STATIONS)] / 1e-6
        self._shapes_hz = 2 * angles @ linear.rev[:, swings] * self._poles / (2 * np.pi)

    def modes(self) -> list[TrueMode]:
        return [
            TrueMode(
                pole.imag / (2 * np.pi),
                -100 * pole.real / abs(pole),
                dict(zip(STATIONS, shape / shape[np.abs(shape).argmax()], strict=True)),
            )
            for pole, shape in zip(self._poles, self._shapes_hz.T, strict=True)
        ]

    def phasors(self, channel: str) -> np.ndarray:
        """The state's projection on each mode of the linearised model."""
        return (self._left @ (self._state - self._system.x0) * self._shapes_hz[self.channels.index(channel)])[
            None
        ]

    def step(self) -> Block:
        system, step_s = self._system, 1 / (self.rate_hz * SUBSTEPS)
        wanted_mw = np.zeros(system.n_bus)
        wanted_mw[BRAKE_BUS] = BRAKE.values(np.array([self.elapsed_s - 0.5 / self.rate_hz]))[0]
        wanted_mw[BATTERY_BUS] = self.command
        for _ in range(SUBSTEPS):  # Heun's method
            before = self._voltages
            self._powers_mw += (wanted_mw - self._powers_mw) * -np.expm1(-step_s / PORT_LAG_S)
            system.y_bus_red_mod = diags(-self._powers_mw / system.s_n / np.abs(before) ** 2, format="csr")
            rates = system.ode_fun(0, self._state)
            self._state += step_s / 2 * (rates + system.ode_fun(0, self._state + step_s * rates))
            self._voltages = system.solve_algebraic(0, self._state)
        hz = self.nominal_hz + np.angle(self._voltages / before)[: len(STATIONS)] / (2 * np.pi * step_s)
        hz += NOISE["freq"] * self._rng.standard_normal(len(hz))
        self._steps += 1
        return Block(self.channels, np.array([self._steps - 1]) / self.rate_hz, hz[None], self.rate_hz)
