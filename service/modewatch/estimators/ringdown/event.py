"""The modes in the swing after a disturbance, found with no help from a person."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from modewatch.estimators import methods
from modewatch.estimators.mode import BAND_HZ, FittedMode, around, over_all_channels
from modewatch.estimators.preparing import averaged_down, bridged, despiked, usable_channels
from modewatch.estimators.ringdown.analysis import analyse, decimation
from modewatch.model.block import Floats

SETTLE_S = 1.5  # after the last switching, for exciters to leave their limits
MIN_FIT_S = 6.0
SWITCHING_RATIO = 8.0  # a kink this far above those that follow is a breaker's doing
RECHECK_S = 1.5  # how much later the second fit starts
SAME_SHARE = 0.03  # of a pole's size: how far it may move between the two
NON_LINEAR_SHARE = 0.025  # of the damping: how far full grid simulations ring from their eigenvalues
MIN_SNR_DB = 6.0
MAX_MARGIN_PCT = 5.0  # a damping that is less sure than this tells an operator nothing
STEADY_NEPERS = 0.25  # a swing whose size changes less over the fit is a sustained one


@dataclass(frozen=True)
class EventFit:
    start_s: float
    """Where the fit starts, from the first sample. Amplitudes and phases are those at that time."""
    snr_db: float
    modes: list[FittedMode]
    """By frequency, and never empty."""


def analyse_event(signals: Floats, rate_hz: float, method: str = "varpro") -> EventFit | None:
    """Fit 10 to 30 s of samples × channels that begin at a disturbance. None if nothing rings."""
    methods.check_name(method, methods.RINGDOWN)
    usable = usable_channels(signals)
    if not usable.any() or len(signals) < (MIN_FIT_S + SETTLE_S) * rate_hz:
        return None
    start = round(linear_start_s(signals[:, usable], rate_hz) * rate_hz)
    usable &= usable_channels(signals[start:])
    if not usable.any():
        return None
    values, estimator = signals[start:, usable], methods.mode_estimator(method)
    found = analyse(values, rate_hz, estimator, BAND_HZ)
    if not found.modes or found.snr_db is None or found.snr_db < MIN_SNR_DB:
        return None
    later = analyse(bridged(values)[round(RECHECK_S * rate_hz) :], rate_hz, estimator, BAND_HZ)
    modes = [mode for mode in confirmed(found.modes, later.modes) if rings(mode, len(values) / rate_hz)]
    if not modes:
        return None
    return EventFit(start / rate_hz, found.snr_db, [over_all_channels(mode, usable) for mode in modes])


def confirmed(modes: list[FittedMode], later: list[FittedMode]) -> Iterator[FittedMode]:
    """Those that a later start finds too, their intervals widened by what the two fits differ.

    What is left of the non-linear start shows here, and not in the residual. The surest mode needs no
    second finding, since a weak ringdown may have sunk into the noise by then.
    """
    surest = min(modes, key=lambda mode: np.ptp(mode.damping_ci_pct))
    for mode in modes:
        near = [other for other in later if abs(other.pole - mode.pole) < SAME_SHARE * abs(mode.pole)]
        if near or mode is surest:
            moved = min((abs(other.damping_pct - mode.damping_pct) for other in near), default=0.0)
            margins = np.ptp(mode.damping_ci_pct) / 2, moved, NON_LINEAR_SHARE * mode.damping_pct
            yield replace(mode, damping_ci_pct=around(mode.damping_pct, math.hypot(*margins)))


def linear_start_s(values: Floats, rate_hz: float) -> float:
    """Past the last switching in the first half, such as a fault's clearing or a reclosure."""
    factor = decimation(rate_hz, BAND_HZ[1])
    slow_hz = rate_hz / factor
    kinks = np.abs(np.diff(averaged_down(despiked(bridged(values)), factor), 4, axis=0))
    size = np.mean(kinks / np.maximum(kinks.mean(axis=0), 1e-300), axis=1)
    ahead = round(2 * slow_hz)
    latest = int(min(len(size) / 2, len(size) - (MIN_FIT_S + SETTLE_S) * slow_hz))
    switchings = [i for i in range(latest) if size[i] > SWITCHING_RATIO * np.median(size[i : i + ahead])]
    return max(switchings, default=0) / slow_hz + SETTLE_S


def rings(mode: FittedMode, duration_s: float) -> bool:
    """Whether it surely decays or grows."""
    low, high = mode.damping_ci_pct
    sure = high - low <= 2 * MAX_MARGIN_PCT and (low > 0 or high < 0)
    return sure and abs(mode.pole.real) * duration_s > STEADY_NEPERS
