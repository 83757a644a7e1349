"""Has a mode's damping changed? The chain of stretches, run on the mode's own coordinate as it comes."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from modewatch.kernels import REORDERED, kernel
from modewatch.model.block import Complexes, Floats
from modewatch.oscillations.narrowband import TINY, mean_square
from modewatch.oscillations.reading import LEAKS
from modewatch.oscillations.stretches import (
    HELD_BLOCKS,
    OF_A_MODE,
    Chain,
    Figure,
    Normal,
    log_odds,
    quiet_fits,
)

STEP_ROWS = 4  # the coordinate is taken so far apart, which is under a second and a whole coarse step
SAME_DRIVE = 4.0  # times the usual power: a mode that is driven harder still has only come into sight
FALLEN = 0.6  # of its earlier damping: a smaller fall is no news


class Change(NamedTuple):
    """A mode since its last change."""

    s: complex
    decay_std: float
    window_s: float
    nats: float
    """The evidence that its damping has changed."""
    size: float
    """The coordinate's root mean square."""
    before: complex
    fall_nats: float = 0.0
    """The evidence that its damping has fallen from that `before`."""


class RecentDamping:
    """Robust recursive least squares on one mode, from each moment at which it may have changed."""

    def __init__(self, taps: Complexes, s: complex, rate_hz: float, rows: Floats) -> None:
        """`taps` give the coordinate from the latest rows, newest first. `s` is the pole of all `rows`."""
        self.taps, self.s, self.step_s = np.ascontiguousarray(taps[::-1]), s, STEP_ROWS / rate_hz
        self.steps = self.waiting = 0
        """The steps so far, and the rows that have come since the last."""
        z = self._coordinate(rows, (len(rows) - len(taps)) // STEP_ROWS)
        self.z = z[np.isfinite(z).argmax() :]
        """The coordinate at each step, without its turning."""
        pole = math.exp(min(s.real, 0) * self.step_s)
        moves = np.abs(np.diff(self.z)) ** 2
        usual = quiet_fits(z[:0], np.array([pole]), 0.0)[1].item()
        self.unit = math.sqrt(mean_square(moves) / usual) if np.any(moves > 0) else math.nan
        self.chain = Chain(
            OF_A_MODE, Normal(pole, 0, LEAKS[0], HELD_BLOCKS), s.imag * self.step_s, self.step_s
        )
        if self.unit > 0:
            self.chain.update(self.z / self.unit)

    def update(self, rows: Floats) -> None:
        """Takes those of the last `rows` that wait."""
        self.waiting = min(self.waiting, len(rows) - len(self.taps))
        count, self.waiting = divmod(self.waiting, STEP_ROWS)
        if count and self.unit > 0:
            z = self._coordinate(rows[: len(rows) - self.waiting], count)
            self.z = np.concatenate([self.z, z])
            self.chain.update(z / self.unit)

    @property
    def whole(self) -> complex:
        """The pole of the likeliest stretch."""
        stretches = self.chain.stretches
        pole = stretches["p"].flat[stretches["weight"].argmax()]
        return cmath.log(pole or 1) / self.step_s + 1j * self.s.imag

    def decay_over(self, span_s: float) -> Figure | None:
        """In a second, from the latest samples alone. None while too few to tell their own scatter."""
        z = self.z[max(len(self.z) - round(span_s / self.step_s), 0) :]
        if np.isfinite(z[1:] + z[:-1]).sum() < HELD_BLOCKS:
            return None
        decay, std = _decay(z)
        return Figure(decay / self.step_s, std / self.step_s)

    def change(self) -> Change | None:
        """None unless a change is likelier than none."""
        weights, starts = self.chain.stretches["weight"], self.chain.stretches["start"]
        later = weights * (starts > 0)
        if not (chance := later.sum()) > 1 / 2:
            return None
        later, (decays, deviations) = later / chance, self.chain.decays()
        decay, start = (later * decays).sum(), int(starts.flat[later.argmax()])
        turn = np.angle((later * self.chain.stretches["p"]).sum())
        variance = (later * (deviations**2 + (decays - decay) ** 2)).sum()
        before, before_std = _decay(self.z[:start])
        # A change of the drive alone begins a stretch too, and is no news.
        differs_nats = (decay - before) ** 2 / (variance + before_std**2) / 2
        same_drive = weights * (self.chain.stretches["squares"] < SAME_DRIVE * self.chain.stretches["count"])
        fallen = (same_drive * ndtr((FALLEN * (before - before_std) - decays) / deviations)).sum()
        return Change(
            s=complex(-decay, turn) / self.step_s + 1j * self.s.imag,
            decay_std=math.sqrt(variance) / self.step_s,
            window_s=(len(self.z) - start) * self.step_s,
            nats=min(log_odds(chance, weights[starts == 0].sum()), differs_nats),
            size=math.sqrt(np.mean(np.nan_to_num(np.abs(self.z[(start + len(self.z)) // 2 :])) ** 2)),
            before=complex(-before / self.step_s, self.s.imag),
            fall_nats=log_odds(fallen, 1 - fallen) if before > 0 else 0.0,
        )

    def _coordinate(self, rows: Floats, count: int) -> Complexes:
        """At the last `count` steps."""
        rows = np.ascontiguousarray(rows[-(len(self.taps) + (count - 1) * STEP_ROWS) :, : self.taps.shape[1]])
        turns = self.s.imag * self.step_s * np.arange(self.steps, self.steps + count)
        self.steps += count
        return _filtered(rows, self.taps) * np.exp(-1j * turns)


def _decay(z: Complexes) -> tuple[float, float]:
    """In a step, by plain least squares, and its standard deviation."""
    known = np.isfinite(z[1:] + z[:-1])
    past, present = z[:-1][known], z[1:][known]
    power = np.vdot(past, past).real + TINY
    pole = np.vdot(past, present) / power + TINY
    noise = np.sum(np.abs(present - pole * past) ** 2) / max(len(past) - 1, TINY) + TINY
    return -math.log(abs(pole)), math.sqrt(noise / power / 2) / abs(pole)


@kernel("f8[:, ::1], c16[:, ::1]", fastmath=REORDERED)
def _filtered(rows: Floats, taps: Complexes) -> Complexes:
    z = np.empty((len(rows) - len(taps)) // STEP_ROWS + 1, np.complex128)
    for step in range(len(z)):
        real = imag = 0.0
        for lag in range(len(taps)):
            for c in range(taps.shape[1]):
                real += taps[lag, c].real * rows[step * STEP_ROWS + lag, c]
                imag += taps[lag, c].imag * rows[step * STEP_ROWS + lag, c]
        z[step] = complex(real, imag)
    return z
