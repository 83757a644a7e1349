"""A zone's recent past: two minutes at the full rate, and a whole window at a lower one."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from modewatch.conditioning.decimation import CLEAN_BAND, STOP_BAND, at_rest, lower_rate, response
from modewatch.conditioning.intake import UniformBlock
from modewatch.conditioning.layout import carry
from modewatch.conditioning.ring import Ring, Singles
from modewatch.conditioning.signals import Signals
from modewatch.kernels import kernel
from modewatch.model.block import Complexes, Flags, Floats

FULL_S = 120.0
SLOW_RATE_HZ = 5.0
MIN_SLOW_S = 600.0  # what the test for forcing looks back over, however short the window
BRIDGE_S = 0.45  # a straight line across a longer gap would hide most of a cycle of the usual modes
HIGH_PASS_HZ = 0.01

_STATE = _LEVEL, _MISSED, _INPUT, _OUTPUT = range(4)


class Stretch(NamedTuple):
    """The latest samples of every signal, at a rate that shows a given frequency."""

    samples: Singles
    rate_hz: float
    gain: complex
    """What a phasor of that frequency is multiplied by, to undo the filters."""


class SignalBuffers:
    """Signals are high-passed, angles are turned into frequencies in Hz, and short gaps are bridged."""

    def __init__(self) -> None:
        self.signals = Signals(())
        self.rate_hz, self.factor = 0.0, 1
        self.full, self.slow = Ring(0, 0), Ring(0, 0)
        self.missing = Ring(0, 0, bool)
        """Beside the full ring: the samples that never came, bridged or not."""
        self.state = np.zeros((len(_STATE), 0))
        self.low_pass = at_rest(np.zeros(0), 1)
        self.waiting = np.zeros((0, 0))  # a gap among these may yet be bridged
        self.summed = 0
        self.clock_s = 0.0
        """The end of the slow ring, on a clock that starts at zero and never jumps back."""

    @classmethod
    def holding(
        cls, channels: tuple[str, ...], rate_hz: float, full: Singles, slow: Singles, clock_s: float
    ) -> "SignalBuffers":
        """With these rings, which end together. The next sample follows on a gap, and so makes no step."""
        buffers = cls()
        buffers._lay_out(channels, rate_hz, len(slow))
        buffers.full.extend(full)
        buffers.slow.extend(slow)
        buffers.missing.extend(np.isnan(full))
        buffers.state[_OUTPUT], buffers.clock_s = np.nan_to_num(full[-1]), clock_s
        buffers.low_pass = at_rest(buffers.state[_OUTPUT], buffers.factor)
        return buffers

    @property
    def held_rows(self) -> int:
        """The snapshots that it has taken, and that the slow ring does not show yet."""
        return len(self.waiting) + self.summed

    @property
    def slow_hz(self) -> float:
        return self.rate_hz / self.factor

    @property
    def levels(self) -> Floats:
        """Each signal's latest value, before the high-pass."""
        return self.state[_LEVEL]

    @property
    def slow_reach_hz(self) -> float:
        """Nothing faster than this shows in the slow ring."""
        return self.slow_hz * STOP_BAND

    def full_since(self, seconds: float) -> Singles:
        return self.full.last(round(min(seconds, self.clock_s) * self.rate_hz))

    def slow_since(self, seconds: float) -> Singles:
        return self.slow.last(round(min(seconds, self.clock_s) * self.slow_hz))

    def shows_slowly(self, frequency_hz: float) -> bool:
        """Whether a swing at that frequency is read from the slow ring."""
        return frequency_hz < CLEAN_BAND * self.slow_hz or self.factor == 1

    def stretch(self, frequency_hz: float, seconds: float) -> Stretch:
        if self.shows_slowly(frequency_hz):
            return Stretch(self.slow_since(seconds), self.slow_hz, self.gain(frequency_hz, slow=True))
        return Stretch(self.full_since(seconds), self.rate_hz, self.gain(frequency_hz, slow=False))

    def gain(self, frequency_hz: float, slow: bool) -> complex:
        """Undoes the high-pass, and in the slow ring the low-pass."""
        delay = cmath.exp(-2j * math.pi * frequency_hz / self.rate_hz)
        return (1 - self._keep * delay) / (1 - delay) / (response(self.factor, delay) if slow else 1)

    def to_channel_units(self, frequency_hz: float) -> Complexes:
        """What each signal's phasor is multiplied by, after the `gain`: angles go back to degrees."""
        delay = cmath.exp(-2j * math.pi * frequency_hz / self.rate_hz)
        return np.where(self.signals.angles, 360 / self.rate_hz / (1 - delay), 1)

    def extend(self, run: UniformBlock, window_s: float) -> tuple[int, int]:
        """Returns the number of new rows in the slow ring and in the full one."""
        self._arrange(run, window_s)
        summed = self.summed
        skipped = self._skip(run.skipped) if run.break_s is not None and self.clock_s else 0
        slow = skipped + self._take(self.signals.of(run.values))
        return slow, slow * self.factor + self.summed - summed

    def through_gaps(self, waves: Floats, signal: int) -> Floats:
        """What the full ring's last rows would hold of each column, had it met that signal's gaps."""
        levels = np.concatenate([waves, np.repeat(waves[-1:], self._reach, axis=0)])
        levels[: len(waves)][self.missing.last(len(waves))[:, signal]] = np.nan
        angles = self.signals.angles[signal].repeat(waves.shape[1])
        state = np.zeros((len(_STATE), waves.shape[1]))
        state[_MISSED], state[_INPUT] = 1, np.nan
        return _filter(levels, self._reach, angles, self.rate_hz, self._keep, state)

    def averaged(self, rows: Floats) -> Floats:
        """What the slow ring would hold of rows that end where the full ring does."""
        summed = (self.summed - len(rows)) % self.factor
        return lower_rate(rows, self.factor, summed, at_rest(np.nan_to_num(rows[0]), self.factor))

    def _take(self, new: Floats) -> int:
        levels = np.concatenate([self.waiting, new])
        full = _filter(levels, self._reach, self.signals.angles, self.rate_hz, self._keep, self.state)
        slow = lower_rate(full, self.factor, self.summed, self.low_pass)
        self.waiting, self.summed = levels[len(full) :], (self.summed + len(full)) % self.factor
        self.full.extend(full)
        self.slow.extend(slow)
        self.missing.extend(np.isnan(levels[: len(full)]))
        self.clock_s = round(self.clock_s + len(slow) / self.slow_hz, 6)
        return len(slow)

    def _skip(self, snapshots: int) -> int:
        """To the very sample, so that a steady swing comes back in phase."""
        least = self._reach + 2 * self.factor  # enough to push out the rows that wait, and an empty slow one
        rows, rest = divmod(max(snapshots - least, 0), self.factor)
        taken = self._take(np.full((least + rest, len(self.signals.names)), np.nan))
        self.full.skip(rows * self.factor)
        self.missing.skip(rows * self.factor)
        self.slow.skip(rows)
        self.clock_s = round(self.clock_s + rows / self.slow_hz, 6)
        return taken + rows

    @property
    def _reach(self) -> int:
        """The longest gap that is bridged, in rows."""
        return max(int(BRIDGE_S * self.rate_hz), 1)

    @property
    def _keep(self) -> float:
        return math.exp(-2 * math.pi * HIGH_PASS_HZ / self.rate_hz)

    def _arrange(self, run: UniformBlock, window_s: float) -> None:
        rows = round(max(window_s, MIN_SLOW_S) * run.rate_hz / _factor(run.rate_hz))
        if (run.channels, run.rate_hz, rows) != (self.signals.channels, self.rate_hz, self.slow.rows):
            self._lay_out(run.channels, run.rate_hz, rows)
        elif (dead := self.signals.dead_voltages(run.values)) != self.signals.dead:
            self._pair_anew(dead)

    def _lay_out(self, channels: tuple[str, ...], rate_hz: float, rows: int) -> None:
        old, factor = self.signals.names, _factor(rate_hz)
        self.signals = Signals(channels)
        new = self.signals.names
        full, slow = Ring(round(FULL_S * rate_hz), len(new)), Ring(rows, len(new))
        if rate_hz == self.rate_hz:
            full.extend(carry(self.full.last(), old, new))
        if rate_hz / factor == self.slow_hz:
            slow.extend(carry(self.slow.last(), old, new))
        self.state, self.waiting = carry(self.state, old, new), carry(self.waiting, old, new)
        self.state[_OUTPUT] = np.nan_to_num(self.state[_OUTPUT])
        if rate_hz != self.rate_hz:
            self.waiting, self.summed, self.low_pass = (
                self.waiting[:0],
                0,
                at_rest(self.state[_OUTPUT], factor),
            )
        else:
            self.low_pass = carry(self.low_pass, old, new, 0.0)
        self.full, self.slow, self.rate_hz, self.factor = full, slow, rate_hz, factor
        self.missing = Ring(full.rows, len(new), bool)

    def _pair_anew(self, dead: list[str]) -> None:
        """A power that now comes from another voltage starts afresh, so that the change is no step."""
        old, self.signals = self.signals, Signals(self.signals.channels, dead)
        changed = (old.phasor_columns != self.signals.phasor_columns).any(axis=0)
        powers = self.signals.measured + np.flatnonzero(np.tile(changed, 2))
        self.state[_MISSED, powers], self.state[_INPUT, powers], self.waiting[:, powers] = 1, np.nan, np.nan


def _factor(rate_hz: float) -> int:
    return max(round(rate_hz / SLOW_RATE_HZ), 1)


@kernel("f8[:, ::1], i8, b1[::1], f8, f8, f8[:, ::1]")
def _filter(levels: Floats, reach: int, angles: Flags, rate_hz: float, keep: float, state: Floats) -> Floats:
    """All rows but the last `reach`, which only show where a gap ends. A longer gap leaves no step."""
    out = np.empty((max(len(levels) - reach, 0), levels.shape[1]))
    for k in range(len(out)):
        for c in range(levels.shape[1]):
            level, follows, out[k, c] = levels[k, c], state[_MISSED, c] == 0, np.nan
            if np.isnan(level) and follows:
                for ahead in range(1, reach + 1):
                    if not np.isnan(levels[k + ahead, c]):
                        level = state[_LEVEL, c] + (levels[k + ahead, c] - state[_LEVEL, c]) / (ahead + 1)
                        break
            if np.isnan(level):
                state[_MISSED, c], state[_INPUT, c] = 1, np.nan
                continue
            x = level
            if angles[c]:
                x = (level - state[_LEVEL, c]) * rate_hz / 360 if follows else np.nan
            change = x - state[_INPUT, c]
            state[_LEVEL, c], state[_MISSED, c], state[_INPUT, c] = level, 0, x
            if not np.isnan(change):
                state[_OUTPUT, c] = out[k, c] = keep * state[_OUTPUT, c] + change
    return out
