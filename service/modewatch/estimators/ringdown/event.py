"""The modes in the swing after a disturbance, found with no help from a person."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from modewatch.estimators import methods
from modewatch.estimators.mode import BAND_HZ, FittedMode, over_all_channels
from modewatch.estimators.poles import damping_pct
from modewatch.estimators.preparing import averaged_down, bridged, despiked, usable_channels
from modewatch.estimators.ringdown.analysis import analyse, decimation
from modewatch.estimators.ringdown.uncertainty import Witness
from modewatch.model.block import Floats

SETTLE_S = 1.5  # after the last switching, for exciters to leave their limits
MIN_FIT_S = 6.0
SWITCHING_RATIO = 8.0  # a kink this far above those that follow is a breaker's doing
NON_LINEAR_SHARE = 0.025  # of the damping: how far full grid simulations ring from their eigenvalues
MIN_SNR_DB = 6.0
MAX_MARGIN_PCT = 5.0  # a damping that is less sure than this tells an operator nothing
MAX_AMBIENT_SHARE = 0.6  # of the deviation that ambient data would leave: a ringdown tells more
STEADY_NEPERS = 0.25  # a swing whose size falls less over the fit is a sustained one


@dataclass(frozen=True)
class EventFit:
    start_s: float
    """Where the fit starts, from the first sample. Amplitudes and phases are those at that time."""
    duration_s: float
    snr_db: float
    modes: list[FittedMode]
    """By frequency, and never empty."""


def analyse_event(signals: Floats, rate_hz: float, method: str = "varpro") -> EventFit | None:
    """Fit 10 to 30 s of samples × channels that begin at a disturbance. None unless the swing dies away.

    In so short a time, an unstable mode cannot be told from a force that builds up on a healthy one.
    """
    methods.check_name(method, methods.RINGDOWN)
    usable = usable_channels(signals)
    if not usable.any() or len(signals) < (MIN_FIT_S + SETTLE_S) * rate_hz:
        return None
    free = free_swing(signals[:, usable], rate_hz)
    duration_s = len(signals[free]) / rate_hz
    if duration_s < MIN_FIT_S or not (usable := usable & usable_channels(signals[free])).any():
        return None
    values, estimator = signals[free, usable], methods.mode_estimator(method)
    try:
        found = analyse(values, rate_hz, estimator, BAND_HZ)
    except np.linalg.LinAlgError:
        return None  # it hardly varies
    if not found.modes or found.snr_db is None or found.snr_db < MIN_SNR_DB:
        return None
    if not dies_away(max(found.modes, key=lambda mode: mean_square(mode, duration_s)), duration_s):
        return None
    checked = (witnessed(mode, found.witness) for mode in found.modes)
    modes = [mode for mode in checked if rings(mode, found.witness, duration_s)]
    if not modes:
        return None
    return EventFit(
        free.start / rate_hz, duration_s, found.snr_db, [over_all_channels(mode, usable) for mode in modes]
    )


def witnessed(mode: FittedMode, witness: Witness) -> FittedMode:
    """Its damping held within a deviation of the witness's, which is the better where loads disturb."""
    pole, std = witness.nearest(mode.pole)
    leeway = 100 * std / abs(pole)
    damping = float(np.clip(mode.damping_pct, damping_pct(pole) - leeway, damping_pct(pole) + leeway))
    low, high = mode.damping_ci_pct
    non_linear = NON_LINEAR_SHARE * abs(damping)
    return replace(mode, damping_pct=damping, damping_ci_pct=(low - non_linear, high + non_linear))


def free_swing(values: Floats, rate_hz: float) -> slice:
    """The longest stretch without a switching, such as a fault's clearing, a reclosure or the next jolt."""
    factor = decimation(rate_hz, BAND_HZ[1])
    kinks = np.abs(np.diff(averaged_down(despiked(bridged(values)), factor), 4, axis=0))
    size = np.mean(kinks / np.maximum(kinks.mean(axis=0), 1e-300), axis=1)
    ahead = round(2 * rate_hz / factor)
    # The last rows have too few after them, and are compared with the last two seconds.
    usual = [
        np.median(size[row:][:ahead] if row + ahead < len(size) else size[-ahead:])
        for row in range(len(size))
    ]
    switchings = factor * np.flatnonzero(size > SWITCHING_RATIO * np.array(usual))
    last, following = max(pairwise([0, *switchings.tolist(), len(values)]), key=np.ptp)
    return slice(last + round(SETTLE_S * rate_hz), following)


def mean_square(mode: FittedMode, duration_s: float) -> float:
    return float(mode.amplitude**2 * np.exp(2 * mode.pole.real * np.linspace(0, duration_s)).mean())


def dies_away(mode: FittedMode, duration_s: float) -> bool:
    return -mode.pole.real * duration_s > STEADY_NEPERS


def rings(mode: FittedMode, witness: Witness, duration_s: float) -> bool:
    """Whether it surely dies away, and tells more of its damping than the random loads could."""
    low, high = mode.damping_ci_pct
    sure = low > 0 and high - low <= 2 * MAX_MARGIN_PCT
    ambient_std = np.sqrt(abs(mode.pole.real) / duration_s)
    free = witness.nearest(mode.pole)[1] < MAX_AMBIENT_SHARE * ambient_std
    return sure and free and dies_away(mode, duration_s)
