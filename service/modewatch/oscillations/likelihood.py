"""How much likelier an envelope is under an outside force than under lost damping.

Both explanations start from a healthy mode that random loads drive, seen through noise. At the onset,

- a force adds a phasor that holds steady, or at most bends smoothly. The mode goes on forgetting each
  random push within seconds, so the envelope jitters about that phasor.
- lost damping leaves the mode remembering each push, so the envelope takes a random walk.

A Kalman filter gives each explanation's likelihood, averaged over all that is not known.
"""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from modewatch.kernels import FUSED, kernel, part
from modewatch.model.block import Complexes, Floats, Ints

HEALTHY = (0.045, 0.075, 0.12, 0.3)  # damping ratios before the onset. The last is as good as no mode
WEAK = (-0.01, -0.003, 0.003, 0.012, 0.025, 0.04)  # and after it
WEAK_SPREAD = 0.02  # how far the ratio and the frequency may lie from those, when the data is exact enough
NOISES = (-0.1, 0.2, 1.5, 30.0)  # beside the drive. Averaging a mode over a block acts like noise under zero
LEAKS = (0.0, 4e-3)  # of a large swing's power: what else began to swing with it
LARGE = 100.0  # times the drive, in power
# How a force's phasor bends from block to block, beside its power. Each decade past the third costs a nat.
BENDS = 10.0 ** np.arange(-9, 0)
BEND_NATS = np.maximum(np.arange(len(BENDS)) - 2.0, 0)
BEND_NATS += np.logaddexp.reduce(-BEND_NATS)
SLOPE_BLOCKS, STEEPEST = 100, 1e-3  # its first slope is what so many blocks of bending give, but at most this
RAMP_BENDS, RAMP_NATS = 10.0 ** np.arange(-6, -1), 2.5  # for a force that comes on from nothing
KICK_NATS = 6.0  # for a natural swing that starts with a jolt which was not seen as a disturbance
# How many blocks before the rise shows each cause may have begun. A slow one takes longer to show.
FORCE_LEADS, WEAKNESS_LEADS, RAMP_LEADS = (-1, 0, 1, 2), (1, 3, 6, 12), (3, 12)
MOST_RADIANS = 30.0  # in a block: a faster swing is given the decay rates of one this fast
EXACT = 1e-6  # of its power: no mode that loads drive changes so little from block to block
RULED_OUT_NATS = 12.0  # under the best, for the time before the onset


class Cause(NamedTuple):
    """What changes at the onset. Variances are beside that of the drive."""

    nats: float
    """How unlikely it is beforehand."""
    pole: complex = 0
    """The mode's, or zero if it does not change."""
    kick: float = 0.0
    force: float = 0.0
    slope: float = 0.0
    bend: float = 0.0


def forced_nats(blocks: Complexes, onset: int | None, radians: float) -> float:
    """The log-likelihood ratio, above zero for a force. The swing turns by `radians` in a block."""
    jitter = np.abs(np.diff(blocks)) ** 2
    if not np.any(jitter > 0):
        return 0.0
    if np.nanmean(jitter) < EXACT * np.nanmean(np.abs(blocks) ** 2):
        return np.inf
    radians, before = min(radians, MOST_RADIANS), jitter[: onset or 0]
    z = blocks / np.sqrt(np.nanmean(before if np.count_nonzero(before > 0) > 3 else jitter))
    power = float(np.nanmean(np.abs(z[onset:]) ** 2)) + 1e-9
    leaks = np.array(LEAKS if power > LARGE else LEAKS[:1]) * power
    backgrounds = np.array([(*_healthy(radians * ratio), noise) for ratio, noise in product(HEALTHY, NOISES)])

    known = np.flatnonzero(np.isfinite(z))
    last = int(known.searchsorted(onset or 0)) - 1

    def nats(causes: Iterator[Cause], leads: tuple[int, ...], from_first: bool) -> float:
        starts = {int(known[last - lead]) + 1 for lead in leads if onset and 0 <= last - lead < len(known)}
        starts |= {0} if from_first else set()
        table = np.array([*causes, Cause(0)], complex)
        return _likelihood(z, np.array(sorted(starts), np.int64), backgrounds, leaks, table)

    forced = np.logaddexp(nats(_forces(power), FORCE_LEADS, True), nats(_ramps(power), RAMP_LEADS, False))
    return float(forced - nats(_weaknesses(z[onset:], power, radians), WEAKNESS_LEADS, True))


def _healthy(decay: float) -> tuple[float, float]:
    """The pole, and how many times harder the same loads drive a weak mode's blocks.

    A healthy mode forgets part of each push before its block is over.
    """
    short = min(decay, 2.0)  # beyond this, blocks share too little for the model to hold
    return math.exp(-decay), short**3 / (-math.expm1(-2 * short) * (math.cosh(short) - 1))


def _forces(power: float) -> Iterator[Cause]:
    for bend, nats in zip(BENDS, BEND_NATS, strict=True):
        yield Cause(nats, force=power, slope=min(SLOPE_BLOCKS * bend, STEEPEST) * power, bend=bend * power)


def _ramps(power: float) -> Iterator[Cause]:
    return (Cause(RAMP_NATS, slope=bend * power, bend=bend * power) for bend in RAMP_BENDS)


def _weaknesses(z: Complexes, power: float, radians: float) -> Iterator[Cause]:
    z = np.where(np.isnan(z), 0, z)
    information = np.vdot(z[:-1], z[:-1] * (z[1:] != 0)).real + 1e-300
    fitted = np.vdot(z[:-1], z[1:]) / information
    poles = [(np.log(len(WEAK)), complex(np.exp(-radians * ratio))) for ratio in WEAK]
    poles.append((np.log1p(information * (WEAK_SPREAD * radians) ** 2), fitted / max(abs(fitted) / 2, 1)))
    for nats, pole in poles:
        yield from (Cause(nats, pole), Cause(nats + KICK_NATS, pole, kick=power))


@kernel("c16[::1], i8[::1], f8[:, ::1], f8[::1], c16[:, ::1]", fastmath=FUSED)
def _likelihood(z: Complexes, starts: Ints, backgrounds: Floats, leaks: Floats, causes: Complexes) -> float:
    """Summed over each start, background (pole, drive, noise), leak and cause. The last cause is none."""
    total, blank = -np.inf, (0j, 0.0, 1e-300, 0.0, 0, True)
    for start in starts:
        best = -np.inf
        for only_best in (True, False):
            for row in range(len(backgrounds)):
                pole, drive, noise = backgrounds[row, 0], backgrounds[row, 1], backgrounds[row, 2]
                past = _filter(z[:start], blank, pole, drive, noise, causes[-1])
                best = max(best, _nats(past))
                if only_best or _nats(past) < best - RULED_OUT_NATS:
                    continue
                for leak in leaks:
                    for cause in causes[:-1]:
                        nats = (
                            _nats(_filter(z[start:], past, pole, drive, noise + leak, cause)) - cause[0].real
                        )
                        if nats > -np.inf:
                            total = max(total, nats) + math.log1p(math.exp(-abs(total - nats)))
    return total


State = tuple[complex, float, float, float, int, bool]


@part
def _nats(state: State) -> float:
    """With the drive's unknown strength integrated out."""
    return -state[4] * math.log(state[2]) - state[3]


@part
def _filter(
    z: Complexes, state: State, healthy: float, weak_drive: float, noise: float, cause: Complexes
) -> State:
    """Follows the mode x, the force's phasor f and its slope s. Pairs of those letters are covariances."""
    x, xx, squares, log_spread, count, after_gap = state
    pole, f, s, spread = cause[1] if cause[1] else complex(healthy, 0), 0j, 0j, 1.0
    drive = weak_drive if cause[1] else 1.0
    kick, ff, ss, bend = cause[2].real, cause[3].real, cause[4].real, cause[5].real
    # The mode starts opposite to a new force's phasor, so that the swing builds up from nothing.
    xf, xs, fs = -ff * (count > 0), 0.0, 0.0
    xx += kick - xf
    for k in range(len(z)):
        x, f = pole * x, f + s
        xx, xf, xs = (pole.real**2 + pole.imag**2) * xx + drive, pole.real * (xf + xs), pole.real * xs
        ff, fs, ss = ff + 2 * fs + ss, fs + ss, ss + bend
        if np.isnan(z[k].real):
            after_gap = True
            continue
        error = z[k] - x - f
        square = error.real**2 + error.imag**2
        if after_gap:  # anything may have kicked the mode meanwhile
            xx, after_gap = xx + max(square - (xx + 2 * xf + ff + noise), 0), False
        to_x, to_f, to_s = xx + xf, xf + ff, xs + fs
        variance = max(to_x + to_f + noise, 0.1)
        squares, spread, count = squares + square / variance, spread * variance, count + 1
        if not 1e-100 < spread < 1e100:
            log_spread, spread = log_spread + math.log(spread), 1.0
        gain_x, gain_f, gain_s = to_x / variance, to_f / variance, to_s / variance
        x, f, s = x + gain_x * error, f + gain_f * error, s + gain_s * error
        xx, xf, xs = xx - gain_x * to_x, xf - gain_x * to_f, xs - gain_x * to_s
        ff, fs, ss = ff - gain_f * to_f, fs - gain_f * to_s, ss - gain_s * to_s
    return x, xx, squares, log_spread + math.log(spread), count, after_gap
