"""What happens to the grid. Times are seconds from the first sample."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np

from modewatch.model.block import Complexes, Floats
from modewatch_sim.grids.grid import Port

_HIGHEST_HARMONIC = 15


@dataclass(frozen=True)
class Damping:
    """Moves one mode's damping and nothing else. Under zero nothing limits the swing."""

    damping_pct: float
    _: KW_ONLY
    start_s: float = -math.inf
    ramp_s: float = 0.0
    mode: int = 0
    """Counted from the slowest, which on the two-area grid is the inter-area mode."""

    def apply(self, damping_pct: Floats, times: Floats) -> Floats:
        elapsed = times - self.start_s
        share = np.clip(elapsed / self.ramp_s, 0, 1) if self.ramp_s else elapsed >= 0
        return damping_pct + share * (self.damping_pct - damping_pct)


@dataclass(frozen=True)
class Pulse:
    """A braking resistor by default, which leaves a ringdown. With no end it is a step."""

    station: str
    size: float = -200.0
    """MW, or per unit at an exciter."""
    _: KW_ONLY
    start_s: float
    length_s: float = 0.5
    every_s: float = math.inf
    at: Literal["turbine", "exciter", "power", "reactive"] = "power"

    @property
    def port(self) -> Port:
        return Port(self.station, self.at)

    def values(self, times: Floats) -> Floats:
        since_s = times - self.start_s
        return np.where((since_s >= 0) & (np.abs(since_s) % self.every_s < self.length_s), self.size, 0.0)


@dataclass(frozen=True)
class Probe:
    """A test signal: tones of equal size and random phase, evenly spaced over a band."""

    station: str
    rms: float = 20.0
    """MW, or per unit at an exciter."""
    _: KW_ONLY
    band_hz: tuple[float, float] = (0.1, 2.0)
    period_s: float = 100.0
    start_s: float = 0.0
    stop_s: float = math.inf
    at: Literal["turbine", "exciter", "power", "reactive"] = "power"
    seed: int = 0

    @property
    def port(self) -> Port:
        return Port(self.station, self.at)

    def values(self, times: Floats) -> Floats:
        """What is injected at these seconds from the first sample."""
        low, high = (edge_hz * self.period_s for edge_hz in self.band_hz)
        tones_hz = np.arange(math.ceil(low), math.floor(high) + 1) / self.period_s
        phases = np.random.default_rng(self.seed).random(len(tones_hz))
        tones = np.cos(2 * np.pi * (np.outer(times, tones_hz) + phases)).sum(axis=1)
        is_on = (times >= self.start_s) & (times < self.stop_s)
        return self.rms * math.sqrt(2 / len(tones_hz)) * tones * is_on


@dataclass(frozen=True)
class Forcing:
    """A periodic push from outside. Without a start it is in full swing at the first sample."""

    station: str
    frequency_hz: float
    amplitude: float = 10.0
    """Peak MW at a turbine or a load, per unit at an exciter, or both MW and Mvar from an inverter."""
    _: KW_ONLY
    at: Literal["turbine", "exciter", "inverter", "power"] = "turbine"
    start_s: float = -math.inf
    stop_s: float = math.inf
    square: bool = False
    drift: float = 0.0
    """The share by which the frequency wanders up and down."""
    drift_period_s: float = 400.0
    ramp_s: float = 0.0
    """The time from the start to the full amplitude."""
    ramp_from: float = 0.0
    """The share of the amplitude at the start. From 0 it rises evenly, and otherwise exponentially."""

    @property
    def ports(self) -> dict[Port, complex]:
        """Where it pushes, and in what phase."""
        if self.at == "inverter":
            return {Port(self.station, "power"): 1, Port(self.station, "reactive"): 0.6 + 0.8j}
        return {Port(self.station, self.at): 1}

    def tones(self, times: Floats, below_hz: float) -> Iterator[tuple[Complexes, Floats]]:
        """Each harmonic's turning phasor and angular frequency. A PMU's filter stops the higher ones."""
        slow = 2 * np.pi / self.drift_period_s
        omega = 2 * np.pi * self.frequency_hz * (1 + self.drift * np.sin(slow * times))
        phase = 2 * np.pi * self.frequency_hz * (times + self.drift * (1 - np.cos(slow * times)) / slow)
        size = self.amplitude * ((times >= self.start_s) & (times < self.stop_s))
        if self.ramp_s:
            progress = np.clip((times - self.start_s) / self.ramp_s, 0, 1)
            size = size * (self.ramp_from ** (1 - progress) if self.ramp_from else progress)
        if not size.any():
            return
        for n in range(1, _HIGHEST_HARMONIC + 1, 2) if self.square else [1]:
            if n * self.frequency_hz < below_hz:
                weight = 4 / (np.pi * n) if self.square else 1
                yield -1j * weight * size * np.exp(1j * n * phase), n * omega


@dataclass(frozen=True)
class Split:
    """These stations run apart from the rest. Only frequencies and angles show it, and not the modes."""

    stations: tuple[str, ...]
    gap_hz: float = 0.2
    """How far above the rest. It is rounded to whole turns in all, as the parts rejoin in phase."""
    _: KW_ONLY
    start_s: float
    length_s: float = 240.0
    ramp_s: float = 5.0
    """The time that the frequencies take to part, and to meet again."""

    def offsets(self, times: Floats) -> tuple[Floats, Floats]:
        """What it adds to their frequencies in Hz, and to their angles in degrees."""
        gap_hz = round(self.gap_hz * self.length_s) / self.length_s
        # A trapezium is four ramps, and the integral of each is a parabola.
        corners_s = self.start_s + np.array([0, self.ramp_s, self.length_s, self.length_s + self.ramp_s])
        ramps = np.maximum(np.minimum(times, corners_s[-1])[:, None] - corners_s, 0)
        slopes = gap_hz / self.ramp_s * np.array([1, -1, -1, 1])
        return ramps @ slopes, 360 * (ramps**2 / 2) @ slopes


Event = Damping | Pulse | Probe | Forcing | Split
