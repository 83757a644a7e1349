"""The test bench of a damping controller: a weak grid, a battery, and a judge of the result."""

from collections.abc import Sequence

import numpy as np

from modewatch.model.block import Complexes
from modewatch.model.settings.zone import NamedMode, ZoneSettings
from modewatch_sim.events import Pulse
from modewatch_sim.grids.grid import Port
from modewatch_sim.grids.two_area import two_area
from modewatch_sim.simulation import Simulation, TrueMode
from modewatch_sim.truth import describe

MODE_NAMES = ("inter-area", "local-1", "local-2")
REFERENCE = "G3.freq"
BRAKE = Pulse("G1", -150.0, start_s=5.0, every_s=30.0)
JUDGED_S = (1.0, 7.0)  # after the brake: from its end, until a damped swing sinks into the noise
_STABILISERS = 0.08  # leaves the inter-area mode 0.5 %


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


def damping_after_brake_pct(swing: Complexes, rate_hz: float) -> float:
    """From a mode's true phasor at each snapshot since the brake struck."""
    start, stop = (round(seconds * rate_hz) for seconds in JUDGED_S)
    before, after = swing[start : stop - 1], swing[start + 1 : stop]
    pole = np.log(np.vdot(before, after) / np.vdot(before, before))
    return float(-100 * pole.real / abs(pole))
