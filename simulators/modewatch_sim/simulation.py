"""Steps a linear grid through its events.

Each mode is advanced by the exact solution for an input that is held over the step or is a sinusoid,
so the samples have the model's eigenvalues at any rate.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from modewatch.model.block import Block, Complexes, Floats, join
from modewatch.model.channels import ANGLES, Channel
from modewatch.model.errors import InputError
from modewatch_sim.events import Damping, Event, Forcing, Probe, Pulse, Split
from modewatch_sim.faults import Fault
from modewatch_sim.grids.grid import Grid, Port
from modewatch_sim.grids.linear import PORT_LAG_S, linearise, with_damping
from modewatch_sim.pmu import POWERS, Pmus, wrap_deg

_SETTLE_S = 60  # simulated before the first sample, so that the noise has built up
_LONGEST_STEP = 2000  # snapshots at once: bounds the memory and keeps the arrays in the cache


@dataclass(frozen=True)
class TrueMode:
    frequency_hz: float
    damping_pct: float
    shape: dict[str, complex]
    """By station, in frequency or in voltage angle. The largest is 1."""


class Simulation:
    """One seeded run. The samples do not depend on how they are cut into blocks.

    >>> from modewatch_sim import two_area
    >>> simulation = Simulation(two_area(), [Damping(1.5, start_s=900)])
    >>> simulation.record(60).values.shape
    (600, 20)
    >>> round(simulation.modes(1000)[0].damping_pct, 6)
    1.5

    `ambient` scales the random loads and `noise` the measurement noise. `start_time` is the first stamp.
    A controller drives the `actuator` by setting `command` between blocks.
    """

    def __init__(
        self,
        grid: Grid,
        events: Sequence[Event] = (),
        *,
        faults: Sequence[Fault] = (),
        rate_hz: float = 10.0,
        quantities: Sequence[str] = POWERS,
        seed: int = 0,
        start_time: float = 0.0,
        ambient: float = 1.0,
        noise: float = 1.0,
        actuator: Port | None = None,
    ) -> None:
        self.grid, self.events, self.rate_hz, self.start_time = grid, tuple(events), rate_hz, start_time
        self.nominal_hz, self.command = grid.nominal_hz, 0.0
        self._ambient, self._noise, self._actuator = ambient, noise, actuator
        self._changes = sorted((e for e in events if isinstance(e, Damping)), key=lambda e: e.start_s)
        self._pulses = [event for event in events if isinstance(event, Pulse | Probe)]
        self._forcings = [event for event in events if isinstance(event, Forcing)]
        self._splits = [event for event in events if isinstance(event, Split)]
        ports = [pulse.port for pulse in self._pulses] + [p for f in self._forcings for p in f.ports]
        self._ports = list(dict.fromkeys([*ports, actuator] if actuator else ports))
        self.model = linearise(grid, self._ports)
        self._check()
        self._pmus = Pmus(grid, self.model, quantities)
        self.channels = self._pmus.channels

        self._load_rng, self._noise_rng, *fault_rngs = np.random.default_rng(seed).spawn(2 + len(faults))
        self._state = np.zeros(len(self.model.poles), complex)
        self._sample = -round(_SETTLE_S * rate_hz)
        self._advance(-self._sample)
        self._wanted = 0
        self._stream = self._clean_blocks()
        for fault, rng in zip(faults, fault_rngs, strict=True):
            self._stream = fault.spoil(self._stream, rng)

    @property
    def elapsed_s(self) -> float:
        """From the first sample to the next one."""
        return self._sample / self.rate_hz

    def step(self, snapshots: int = 1) -> Block:
        """The next snapshots, less those that a fault takes."""
        self._wanted = snapshots
        block = next(self._stream)
        return replace(block, times=block.times + self.start_time)

    def blocks(self, duration_s: float = math.inf, block_s: float = 10.0) -> Iterator[Block]:
        """The next `duration_s`, in blocks that are never empty."""
        end = self._sample + duration_s * self.rate_hz
        size = min(max(1, round(block_s * self.rate_hz)), _LONGEST_STEP)
        while end - self._sample >= 0.5:
            if len(block := self.step(math.floor(min(size, end - self._sample + 0.5)))):
                yield block

    def record(self, duration_s: float) -> Block:
        """The next `duration_s` as one block."""
        return join(list(self.blocks(duration_s, block_s=duration_s)))

    def modes(self, elapsed_s: float = 0.0) -> list[TrueMode]:
        """The swing modes that long after the first sample, from the slowest on."""
        swings = self.model.swings
        poles = self._poles(np.array([elapsed_s]))[0, :swings]
        return [
            TrueMode(
                float(pole.imag / (2 * np.pi)),
                float(-100 * pole.real / abs(pole)),
                dict(zip(self.grid.stations, (shape / shape[np.abs(shape).argmax()]).tolist(), strict=True)),
            )
            for pole, shape in zip(poles, self.model.outputs["va"].T[:swings], strict=True)
        ]

    def phasors(self, channel: str) -> Complexes:
        """The true phasors in a `freq` or `va` channel: snapshots of the last step × swing modes."""
        station, quantity = channel.rsplit(".", 1)
        swings = slice(self.model.swings)
        angles = self._states[:, swings] * self.model.outputs["va"][self.grid.stations.index(station), swings]
        return angles * (180 / np.pi if quantity == "va" else self._last_poles[:, swings] / (2 * np.pi))

    def _clean_blocks(self) -> Iterator[Block]:
        while True:
            times, rates = self._advance(self._wanted)
            errors = self._noise * self._noise_rng.standard_normal((len(times), len(self.channels)))
            values = self._pmus.measure(self._states, rates, errors)
            for split in self._splits:
                self._part(split, times, values)
            yield Block(self.channels, times, values, self.rate_hz)

    def _part(self, split: Split, times: Floats, values: Floats) -> None:
        hertz, degrees = split.offsets(times)
        for column, channel in enumerate(map(Channel.parse, self.channels)):
            if channel.station in split.stations and channel.quantity == "freq":
                values[:, column] += hertz
            elif channel.station in split.stations and channel.quantity in ANGLES:
                values[:, column] = wrap_deg(values[:, column] + degrees)

    def _advance(self, count: int) -> tuple[Floats, Complexes]:
        """Moves on to each of the next snapshots. Gives their times and the states' rates of change."""
        step_s = 1 / self.rate_hz
        times = np.arange(self._sample, self._sample + count) / self.rate_hz
        middles = times - step_s / 2
        poles = self._poles(middles)
        turns = np.exp(poles * step_s)
        pushes = self._held_inputs(middles) @ self.model.inputs.T
        gains = pushes * np.divide(
            np.expm1(poles * step_s), poles, np.full_like(poles, step_s), where=poles != 0
        )
        for forcing in self._forcings:
            way_in = sum(self.model.inputs[:, self._ports.index(p)] * w for p, w in forcing.ports.items())
            for phasor, omega in forcing.tones(times, below_hz=self.rate_hz / 2):
                # A cosine is two opposite rotations. Each is led by as much as the port lags.
                for half, s in ((phasor / 2, 1j * omega), (phasor.conj() / 2, -1j * omega)):
                    push = (half * (1 + s * PORT_LAG_S))[:, None] * way_in
                    gains += push * (1 - turns * np.exp(-s * step_s)[:, None]) / (s[:, None] - poles)
                    pushes += push

        state = self._state
        for turn, gain in zip(np.broadcast_to(turns, gains.shape), gains, strict=True):
            gain += turn * state
            state = gain
        self._state, self._states, self._last_poles = state, gains, poles
        self._sample += count
        return times, poles * gains + pushes

    def _poles(self, times: Floats) -> Complexes:
        """Times × poles, or one row if that holds for all of them."""
        steady = self.model.poles[None]
        if not self._changes:
            return steady
        damping = np.tile(-100 * steady.real / np.maximum(np.abs(steady), 1e-30), (len(times), 1))
        for change in self._changes:
            damping[:, change.mode] = change.apply(damping[:, change.mode], times)
        if (damping == damping[0]).all():
            damping = damping[:1]
        poles, swings = np.tile(steady, (len(damping), 1)), slice(self.model.swings)
        poles[:, swings] = with_damping(poles[:, swings], damping[:, swings])
        return poles

    def _held_inputs(self, times: Floats) -> Floats:
        ports = np.zeros((len(times), len(self._ports)))
        for pulse in self._pulses:
            ports[:, self._ports.index(pulse.port)] += pulse.values(times)
        if self._actuator:
            ports[:, self._ports.index(self._actuator)] += self.command
        loads = self._load_rng.standard_normal((len(times), self.model.inputs.shape[1] - len(self._ports)))
        return np.hstack([ports, self._ambient * math.sqrt(self.rate_hz) * loads])

    def _check(self) -> None:
        if not 1 <= self.rate_hz <= 240:
            raise InputError(f"cannot simulate {self.rate_hz:g} snapshots a second: take 1 to 240")
        for forcing in self._forcings:
            if not 0 < forcing.frequency_hz < self.rate_hz / 2:
                raise InputError(
                    f"forcing at {forcing.frequency_hz:g} Hz cannot be seen in {self.rate_hz:g} snapshots "
                    "a second: the rate must be over twice the frequency"
                )
        for split in self._splits:
            if not set() < set(split.stations) < set(self.grid.stations):
                raise InputError(
                    f"cannot split off {', '.join(split.stations)!r}: "
                    f"take some, but not all, of {', '.join(self.grid.stations)}"
                )
            if not 0 < split.ramp_s <= split.length_s < math.inf:
                raise InputError("a split needs a ramp_s over 0, and a finite length_s of at least that")
        for change in self._changes:
            if not (0 <= change.mode < self.model.swings and abs(change.damping_pct) < 100):
                raise InputError(
                    f"cannot give mode {change.mode} a damping of {change.damping_pct:g} %: "
                    f"the modes are 0 to {self.model.swings - 1}, and damping lies between -100 and 100"
                )
