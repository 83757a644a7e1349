"""Runs any method on one stretch."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from modewatch.estimators import methods
from modewatch.estimators.ambient import analysis as ambient
from modewatch.estimators.analysis import Analysis, Method
from modewatch.estimators.checking import Signals, checked_band, checked_options
from modewatch.estimators.mode import BAND_HZ, over_all_channels
from modewatch.estimators.poles import Poles
from modewatch.estimators.results import FittedModes
from modewatch.estimators.ringdown import analysis as ringdown
from modewatch.estimators.ringdown.event import MIN_SNR_DB
from modewatch.estimators.ringdown.finding import find_ringdown
from modewatch.model.block import Flags, Floats
from modewatch.model.errors import InputError

LONGEST_RINGDOWN_S = 60.0
STEADY_PCT = 1.0  # a damping under this may be no mode at all


def default_method(signals: Signals) -> str:
    """The most exact of the family that suits the stretch."""
    if signals.duration_s <= LONGEST_RINGDOWN_S:
        return "varpro"
    found = (
        find_ringdown(signals.values, signals.rate_hz)
        if signals.duration_s <= 2 * LONGEST_RINGDOWN_S
        else None
    )
    return "varpro" if found and found.start < 5 * signals.rate_hz else "subspace_dmd"


def find_modes(
    signals: Signals,
    method: str,
    *,
    band_hz: tuple[float, float] = BAND_HZ,
    prefilter: str | None = None,
    **options: Any,
) -> FittedModes:
    function = methods.mode_estimator(method)
    estimator: Method = partial(function, **checked_options(method, function, options))
    band_hz = checked_band(band_hz, signals.rate_hz)
    if prefilter is not None:
        methods.check_name(prefilter, methods.PREFILTERS, "prefilter")
        estimator = partial(_after_emd, estimator, band_hz)
    family = ringdown if method in methods.RINGDOWN else ambient
    factor = family.decimation(signals.rate_hz, band_hz[1])
    signals.need(method, factor * family.MIN_SAMPLES, factor * family.MAX_SAMPLES)
    usable = signals.usable()
    try:
        found = _analyse(signals.values[:, usable], signals.rate_hz, method, estimator, band_hz)
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"{method} cannot fit this stretch, which hardly varies: choose other channels or another stretch"
        ) from error
    fit = None
    if found.fit is not None:
        fit = np.full(signals.values.shape, np.nan)
        fit[:, usable] = found.fit
    modes = tuple(over_all_channels(mode, usable) for mode in found.modes)
    notes = (*_data_notes(signals, usable), *_doubts(found))
    return FittedModes(modes, method, signals.channels, found.poles, fit, found.snr_db, notes)


def _analyse(
    values: Floats, rate_hz: float, name: str, method: Method, band_hz: tuple[float, float]
) -> Analysis:
    if name in methods.RINGDOWN:
        return ringdown.analyse(values, rate_hz, method, band_hz)
    return ambient.analyse(values, rate_hz, method, band_hz, methods.AMBIENT[name])


def _after_emd(method: Method, band_hz: tuple[float, float], series: Floats, rate_hz: float) -> Poles:
    from modewatch.conditioning.emd import band_pass  # slow to import

    filtered = band_pass(series, rate_hz, band_hz)
    if not filtered.any():
        raise InputError(
            "the EMD prefilter left nothing in the band: widen the band, or leave the prefilter out"
        )
    return method(filtered[:, filtered.any(axis=0)], rate_hz)


def _data_notes(signals: Signals, usable: Flags) -> Iterator[str]:
    if left_out := [name for name, used in zip(signals.channels, usable, strict=True) if not used]:
        more = f" and {len(left_out) - 8} more" if len(left_out) > 8 else ""
        yield f"left out as constant, out of range or mostly missing: {', '.join(left_out[:8])}{more}"
    if missing := np.isnan(signals.values[:, usable]).mean():
        yield f"{100 * missing:.2g} % of the samples in {signals.duration_s:.0f} s were missing: filled in"


def _doubts(found: Analysis) -> Iterator[str]:
    if found.modes and found.snr_db is not None and found.snr_db < MIN_SNR_DB:
        yield "a ringdown fit is poor: start it after the disturbance, or use an ambient method"
    for mode in found.modes:
        if abs(mode.damping_pct) < STEADY_PCT:
            yield f"the swing at {mode.frequency_hz:.2f} Hz is steady, and may be forced: try replay"
        elif found.fit is not None and mode.damping_ci_pct[0] < 0 < mode.damping_ci_pct[1]:
            yield f"the swing at {mode.frequency_hz:.2f} Hz neither surely decays nor grows: it may be noise"
