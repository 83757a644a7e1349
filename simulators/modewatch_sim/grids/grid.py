"""What a grid is made of."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from modewatch_sim.grids.machine import Machine


class Line(NamedTuple):
    """In per unit of 100 MVA."""

    start: str
    end: str
    impedance_pu: complex
    charging_pu: float = 0.0


class Load(NamedTuple):
    """A constant impedance."""

    bus: str
    power_mva: complex
    """At a voltage of 1 per unit."""


class Port(NamedTuple):
    """A way into the grid: a turbine's MW, an exciter's reference in per unit, or MW or Mvar at a bus."""

    bus: str
    kind: Literal["turbine", "exciter", "power", "reactive"]


class Noise(NamedTuple):
    """A random power that forgets its past in `memory_s`."""

    port: Port
    deviation_mw: float
    memory_s: float


class Inverter(NamedTuple):
    """A plant that holds its voltage by reactive power q: dq/dt = -gain · measured voltage - q / 1 s."""

    bus: str
    gain_mvar: float
    """A second, for each per unit of voltage."""
    measuring_s: float = 0.02
    """The lag of its voltage measurement."""


@dataclass(frozen=True)
class Grid:
    nominal_hz: float
    machines: tuple[Machine, ...]
    lines: tuple[Line, ...]
    loads: tuple[Load, ...]
    noises: tuple[Noise, ...]
    stations: tuple[str, ...]
    """The buses that have a PMU."""
    inverters: tuple[Inverter, ...] = ()
