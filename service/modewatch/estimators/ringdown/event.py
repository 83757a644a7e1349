"""The modes in the swing after a disturbance, found with no help from a person."""

from dataclasses import dataclass, replace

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
    try:
        found = analyse(values, rate_hz, estimator, BAND_HZ)
    except np.linalg.LinAlgError:
        return None  # it hardly varies
    if not found.modes or found.snr_db is None or found.snr_db < MIN_SNR_DB:
        return None
    checked = (witnessed(mode, found.witness) for mode in found.modes)
    modes = [mode for mode in checked if rings(mode, found.witness, len(values) / rate_hz)]
    if not modes:
        return None
    return EventFit(start / rate_hz, found.snr_db, [over_all_channels(mode, usable) for mode in modes])


def witnessed(mode: FittedMode, witness: Witness) -> FittedMode:
    """Its damping held within a deviation of the witness's, which is the better where loads disturb."""
    pole, std = witness.nearest(mode.pole)
    leeway = 100 * std / abs(pole)
    damping = float(np.clip(mode.damping_pct, damping_pct(pole) - leeway, damping_pct(pole) + leeway))
    low, high = mode.damping_ci_pct
    non_linear = NON_LINEAR_SHARE * abs(damping)
    return replace(mode, damping_pct=damping, damping_ci_pct=(low - non_linear, high + non_linear))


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


def rings(mode: FittedMode, witness: Witness, duration_s: float) -> bool:
    """Whether it surely decays or grows, and by more than the random loads could make it."""
    low, high = mode.damping_ci_pct
    decay = abs(mode.pole.real)
    sure = high - low <= 2 * MAX_MARGIN_PCT and (low > 0 or high < 0)
    free = witness.nearest(mode.pole)[1] < MAX_AMBIENT_SHARE * np.sqrt(decay / duration_s)
    return sure and free and decay * duration_s > STEADY_NEPERS
