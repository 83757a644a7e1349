"""Which stamps to believe, and what rate they come at."""

import numpy as np

from modewatch.alignment.rate import nearest_usual_hz, usual_steps
from modewatch.kernels import kernel
from modewatch.model.block import Floats, Ints
from modewatch.model.errors import InputError

MIN_RATE_HZ, MAX_RATE_HZ = 2.0, 240.0
RATE_STAMPS = 24  # enough to see through rounding to milliseconds

JUMP_S = 0.5  # a longer step is believed only when the next stamps agree
REPEAT_S = 30.0  # samples from this far back are repeats, or a leap second
CLOCK_FAULT_S = 366 * 86400.0  # a longer step forward is a clock being set, not a gap
CLOCK_PROOF_S = 2.0  # how long a new clock must last to be followed

# What `screen` makes of a sample.
KEEP, AFTER_GAP, NEW_CLOCK, REPEATED, WILD = range(5)


def rate_from(times: Floats) -> float:
    """The rate of stamps that may be rounded, doubled, bunched or wild, with some missing."""
    steps = np.diff(np.unique(times[np.isfinite(times)]))
    if not len(steps):
        raise InputError("the stamps do not advance, so the rate cannot be told; check the time column")
    usual = float(np.quantile(steps, 0.5, method="lower"))
    steps = steps[steps <= max(JUMP_S, 3 * usual)]
    bunched = usual < steps.mean() / 3
    rate = 1 / float(steps.mean() if bunched else usual_steps(steps, 0.5).mean())
    nearest = nearest_usual_hz(rate)
    return nearest if abs(nearest / rate - 1) < 0.015 else rate


def check_rate(rate_hz: float) -> None:
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        trouble = "high" if rate_hz > MAX_RATE_HZ else "low to show a swing"
        raise InputError(
            f"the rate of {rate_hz:.4g} samples per second is too {trouble}; "
            f"give data with {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} per second"
        )


@kernel("f8[::1], f8, f8", brief=True)
def screen(times: Floats, last: float, rate_hz: float) -> tuple[Ints, bool]:
    """What to do with each sample after the stamp `last`, and whether it is KEEP for all.

    The result stops short at a jump that later stamps have yet to confirm.
    """
    fates = np.empty(len(times), np.int64)
    jump_s = max(JUMP_S, 3 / rate_hz)
    plain = True
    for i, time in enumerate(times):
        step = time - last
        if not np.isfinite(time):
            fates[i] = WILD
        elif -REPEAT_S <= step <= 1e-6:
            fates[i] = REPEATED
        elif 0 < step <= jump_s:
            fates[i] = KEEP
        else:
            gap = 0 < step < CLOCK_FAULT_S
            witnesses = 2 if gap or np.isnan(last) else int(CLOCK_PROOF_S * rate_hz)
            fates[i] = AFTER_GAP if gap else NEW_CLOCK
            # A stamp that falls back, or for a new clock one that is far off, shows this one as wrong.
            for j in range(i + 1, min(i + 1 + witnesses, len(times))):
                if not -jump_s <= times[j] - time <= (CLOCK_FAULT_S if gap else REPEAT_S):
                    fates[i] = WILD
            if fates[i] != WILD and i + witnesses >= len(times):
                return fates[:i], False
        plain &= fates[i] == KEEP
        if fates[i] <= NEW_CLOCK:
            last = time
    return fates, plain
