"""The test bench of a damping controller: a weak grid, a battery, and a judge of the result."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from modewatch.client import Reading
from modewatch.model.block import Block, Complexes
from modewatch.model.settings.zone import NamedMode, ZoneSettings
from modewatch_sim.events import Pulse
from modewatch_sim.grids.grid import Port
from modewatch_sim.grids.two_area import two_area
from modewatch_sim.serving.serve import Measured
from modewatch_sim.simulation import Simulation, TrueMode
from modewatch_sim.truth import describe

MODE_NAMES = ("inter-area", "local-1", "local-2")
REFERENCE = "G3.freq"
BRAKE = Pulse("G1", -150.0, start_s=5.0, every_s=30.0)
JUDGED_S = (1.0, 7.0)  # after the brake: from its end, until a damped swing sinks into the noise
_STABILISERS = 0.08  # leaves the inter-area mode 0.5 %
_GAIN_MW_PER_HZ, _LIMIT_MW = -1100, 100.0


class Plant(Measured, Protocol):
    """A `Simulation`, or another model of the two areas."""

    command: float

    @property
    def elapsed_s(self) -> float: ...

    def step(self) -> Block: ...

    def modes(self) -> list[TrueMode]: ...

    def phasors(self, channel: str) -> Complexes: ...


def weak_grid(seed: int = 0) -> Simulation:
    """Two areas with their stabilisers turned down. `command` is the MW of a battery at bus 9."""
    grid = two_area(stabilisers=_STABILISERS)
    return Simulation(grid, [BRAKE], rate_hz=30, seed=seed, actuator=Port("B9", "power"))


def pin(modes: Sequence[TrueMode], quantity: str = "freq", window_s: float | None = None) -> ZoneSettings:
    """A zone with the two-area grid's three modes pinned."""
    pinned = [
        NamedMode(name=name, **describe(mode, quantity)) for name, mode in zip(MODE_NAMES, modes, strict=True)
    ]
    return ZoneSettings(modes=pinned, phasor_window_s=window_s)


def damper_mw(reading: Reading | None) -> float:
    """The law of examples/pod/controller.py."""
    return float(np.clip((_GAIN_MW_PER_HZ * reading.phasor).real, -_LIMIT_MW, _LIMIT_MW)) if reading else 0.0


class Verdict(NamedTuple):
    """What followed one strike of the brake."""

    brake_s: float
    damping_pct: float
    peak_mw: float


class Judge:
    """Reads the inter-area mode's damping from the grid's own states, which no PMU or estimator touches."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._swing: list[complex] = []
        self._peak_mw = 0.0

    def look(self) -> Verdict | None:
        """Call it after each step."""
        plant = self._plant
        since_s = (plant.elapsed_s - BRAKE.start_s) % BRAKE.every_s
        if since_s < JUDGED_S[1]:
            self._peak_mw = max(self._peak_mw, abs(plant.command))
            self._swing += [plant.phasors(REFERENCE)[-1, 0]] if since_s >= JUDGED_S[0] else []
        elif self._swing:
            before, after = self._swing[:-1], self._swing[1:]
            pole = np.log(np.vdot(before, after) / np.vdot(before, before))
            verdict = Verdict(plant.elapsed_s - since_s, float(-100 * pole.real / abs(pole)), self._peak_mw)
            self._swing, self._peak_mw = [], 0.0
            return verdict
        return None
