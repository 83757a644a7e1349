"""What PMUs make of the grid's state: channels in their own units, with noise."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from modewatch.model.block import Complexes, Floats
from modewatch.model.channels import ANGLES, Channel
from modewatch.model.errors import InputError
from modewatch_sim.grids.grid import Grid
from modewatch_sim.grids.linear import LinearGrid

# Standard deviations, in Hz, degrees, per unit, MW, Mvar, MVA per unit of voltage, and degrees.
NOISE = {"freq": 2e-4, "va": 5e-3, "vm": 1e-4, "p": 0.1, "q": 0.1, "im": 0.1, "ia": 1e-2}
POWERS = ("freq", "va", "vm", "p", "q")
CURRENTS = ("freq", "va", "vm", "im", "ia")


class Pmus:
    """One at each station. Currents are scaled so that `vm · im` is in MVA."""

    def __init__(self, grid: Grid, model: LinearGrid, quantities: Sequence[str]) -> None:
        if not quantities or set(quantities) - set(NOISE):
            raise InputError(f"cannot simulate {', '.join(quantities)!r}: choose among {', '.join(NOISE)}")
        self._nominal_hz, self._quantities = grid.nominal_hz, tuple(dict.fromkeys(quantities))
        self.steady = model.steady
        # Re(c · z) as one real product with z's parts, which lie side by side in memory.
        self._outputs = {
            quantity: np.ascontiguousarray(output.conj()).view(np.float64).T
            for quantity, output in model.outputs.items()
        }
        self.channels = tuple(f"{station}.{q}" for station in grid.stations for q in self._quantities)

    def measure(self, states: Complexes, rates: Complexes, errors: Floats) -> Floats:
        """Snapshots × channels. `errors` has that shape too, in standard deviations."""
        values = errors.reshape(len(states), -1, len(self._quantities)) * [NOISE[q] for q in self._quantities]
        for index, quantity in enumerate(self._quantities):
            values[:, :, index] += self._true(quantity, states, rates)
            if quantity in ANGLES:
                values[:, :, index] = wrap_deg(values[:, :, index])
        return values.reshape(errors.shape)

    def _true(self, quantity: str, states: Complexes, rates: Complexes) -> Floats:
        def linear(name: str) -> Floats:
            return self.steady[name] + states.view(np.float64) @ self._outputs[name]

        match quantity:
            case "freq":
                return self._nominal_hz + rates.view(np.float64) @ self._outputs["va"] / (2 * np.pi)
            case "va":
                return np.degrees(linear("va"))
            case "im":
                return np.hypot(linear("p"), linear("q")) / linear("vm")
            case "ia":
                return np.degrees(linear("va") - np.arctan2(linear("q"), linear("p")))
        return linear(quantity)


def wrap_deg(angles: Floats) -> Floats:
    return angles - 360 * np.rint(angles / 360)


@lru_cache(maxsize=8)
def quantities_of(channels: tuple[str, ...]) -> list[str]:
    return [Channel.parse(name).quantity for name in channels]
