"""How much likelier an envelope is under an outside force than under lost damping.

Both explanations start from a healthy mode that random loads drive, seen through noise. At the onset,

- a force adds a phasor that holds steady, or at most bends smoothly. The mode goes on forgetting each
  random push within seconds, so the envelope jitters about that phasor.
- lost damping leaves the mode remembering each push, so the envelope takes a random walk.

A Kalman filter gives each explanation's likelihood, averaged over all that is not known.
"""

from itertools import product

import numpy as np

from modewatch.kernels import FUSED, kernel
from modewatch.model.block import Complexes, Floats

HEALTHY = (0.045, 0.075, 0.12, np.inf)  # damping ratios before the onset. The last is no mode at all
WEAK = (-0.01, -0.003, 0.003, 0.012, 0.025, 0.04)  # and after it
WEAK_SPREAD = 0.02  # how far the ratio and the frequency may lie from those, when the data is exact enough
NOISES = (-0.1, 0.2, 1.5, 30.0)  # beside the drive. Averaging a mode over a block acts like noise under zero
LEAKS = (0.0, 4e-3)  # of a large swing's power: what else began to swing with it
LARGE = 100.0  # times the drive, in power
# How a force's phasor bends from block to block, beside its power. Each decade past the third costs a nat.
BENDS = 10.0 ** np.arange(-9, 0)
BEND_NATS = np.maximum(np.arange(len(BENDS)) - 2.0, 0)
KICK_NATS = 6.0  # for a natural swing that starts with a jolt which was not seen as a disturbance
# How many blocks before the rise shows each cause may have begun. Lost damping takes longer to show.
FORCE_LEADS, WEAKNESS_LEADS = (0, 1, 2), (1, 3, 6, 12)
NO_FORCE = -1.0


def forced_nats(blocks: Complexes, onset: int | None, radians: float) -> float:
    """The log-likelihood ratio, above zero for a force. The swing turns by `radians` in a block."""
    jitter = np.abs(np.diff(blocks)) ** 2
    if not np.any(jitter > 0):
        return 0.0
    before = jitter[: onset or 0]
    z = blocks / np.sqrt(np.nanmean(before if np.count_nonzero(before > 0) > 3 else jitter))
    after = np.nan_to_num(z[onset:])
    power = float(np.nanmean(np.abs(z[onset:]) ** 2)) + 1e-9
    healthy = np.exp(-radians * np.array(HEALTHY))
    backgrounds = list(product(NOISES, LEAKS if power > LARGE else LEAKS[:1]))

    def starts(leads: tuple[int, ...]) -> set[int]:
        return {0, *(max(onset - lead, 1) for lead in leads)} if onset else {0}

    bend_nats = BEND_NATS + np.logaddexp.reduce(-BEND_NATS) + np.log(len(healthy))
    forces = [
        (start, pole, 0, 0, noise, leak, bend * power, 0, nats)
        for start, pole, (noise, leak) in product(starts(FORCE_LEADS), healthy, backgrounds)
        for bend, nats in zip(BENDS, bend_nats, strict=True)
    ]

    information = np.vdot(after[:-1], after[:-1] * (after[1:] != 0)).real + 1e-300
    fitted = np.vdot(after[:-1], after[1:]) / information
    weak = [(complex(np.exp(-radians * ratio)), np.log(len(WEAK))) for ratio in WEAK]
    weak.append((fitted / max(abs(fitted) / 2, 1), np.log1p(information * (WEAK_SPREAD * radians) ** 2)))
    weaknesses = [
        (start, pole, new.real, new.imag, noise, leak, NO_FORCE, kick, nats + KICK_NATS * kick + choice)
        for start in starts(WEAKNESS_LEADS)
        for pole, choice in ([(pole, np.log(len(healthy))) for pole in healthy] if start else [(0, 0)])
        for (noise, leak), (new, nats), kick in product(backgrounds, weak, (0, 1) if start else (0,))
    ]
    forced, natural = (
        np.logaddexp.reduce(_likelihoods(z, np.array(own, float), power)) for own in (forces, weaknesses)
    )
    return float(forced - natural)


@kernel("c16[::1], f8[:, ::1], f8", fastmath=FUSED)
def _likelihoods(z: Complexes, models: Floats, power: float) -> Floats:
    """Of each model, less its prior cost. The states are the mode x, the force's phasor f and its slope s."""
    nats = np.empty(len(models))
    for m in range(len(models)):
        start, old, real, imag, noise, leak, bend, kick, cost = models[m]
        pole, x, f, s = complex(old, 0), 0j, 0j, 0j
        xx = xf = xs = ff = fs = ss = bending = 0.0  # their covariances, for a drive of 1
        squares, log_spread, spread, count, after_gap = 1e-300, 0.0, 1.0, 0, True
        for k in range(len(z)):
            if k == start:
                noise += leak * power
                if bend == NO_FORCE:
                    pole, xx = complex(real, imag), xx + kick * power
                else:  # the mode starts opposite to the force's phasor, so the swing builds up from nothing
                    xx, xf, ff, ss, bending = xx + power, -power, power, 1e-3 * power, bend
            x, f = pole * x, f + s
            xx, xf, xs = (pole.real**2 + pole.imag**2) * xx + 1, pole.real * (xf + xs), pole.real * xs
            ff, fs, ss = ff + 2 * fs + ss, fs + ss, ss + bending
            if np.isnan(z[k].real):
                after_gap = True
                continue
            xx += 100 * power * after_gap  # anything may have happened meanwhile
            to_x, to_f, to_s, error = xx + xf, xf + ff, xs + fs, z[k] - x - f
            variance = max(to_x + to_f + noise, 0.1)
            if not after_gap:
                squares += (error.real**2 + error.imag**2) / variance
                spread, count = spread * variance, count + 1
                if not 1e-100 < spread < 1e100:
                    log_spread, spread = log_spread + np.log(spread), 1.0
            after_gap, gain_x, gain_f, gain_s = False, to_x / variance, to_f / variance, to_s / variance
            x, f, s = x + gain_x * error, f + gain_f * error, s + gain_s * error
            xx, xf, xs = xx - gain_x * to_x, xf - gain_x * to_f, xs - gain_x * to_s
            ff, fs, ss = ff - gain_f * to_f, fs - gain_f * to_s, ss - gain_s * to_s
        nats[m] = -count * np.log(squares) - log_spread - np.log(spread) - cost
    return nats
