"""Runs any method on one stretch."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from modewatch.estimators import methods, own
from modewatch.estimators.ambient import analysis as ambient
from modewatch.estimators.analysis import Analysis, Method
from modewatch.estimators.checking import Signals, checked_band, checked_options
from modewatch.estimators.mode import BAND_HZ, over_all_channels
from modewatch.estimators.own import Estimator
from modewatch.estimators.poles import Poles
from modewatch.estimators.probing import analysis as probing
from modewatch.estimators.results import FittedModes
from modewatch.estimators.ringdown import analysis as ringdown
from modewatch.estimators.ringdown.event import MIN_SNR_DB
from modewatch.estimators.ringdown.finding import find_ringdown
from modewatch.model.block import Flags, Floats
from modewatch.model.errors import InputError
from modewatch.toolbox import as_live

LONGEST_RINGDOWN_S = 60.0
STEADY_PCT = 1.0  # a damping under this may be no mode at all
OWN_EFFICIENCY = 2.0  # times the statistical limit, for the intervals of a user's ambient estimator
LONGEST_GAP_S = 1.0  # in a probing test. Across a longer one, a straight line reads as no answer to the probe
FAMILIES = {"ringdown": ringdown, "ambient": ambient, methods.PROBING: probing}


class Choice(NamedTuple):
    """An estimator, and the family whose preparation and tests it gets."""

    name: str
    family: str
    function: Callable[..., Any]
    is_own: bool = False


def default_method(signals: Signals) -> str:
    """The most exact of the family that suits the stretch."""
    if signals.inputs is not None:
        return methods.PROBING
    if signals.duration_s <= LONGEST_RINGDOWN_S:
        return "varpro"
    found = (
        find_ringdown(signals.values, signals.rate_hz)
        if signals.duration_s <= 2 * LONGEST_RINGDOWN_S
        else None
    )
    return "varpro" if found and found.start < 5 * signals.rate_hz else methods.LIVE


def choose(method: str | Estimator, signals: Signals) -> Choice:
    """A user's estimator that states no family gets the one that suits the stretch."""
    if method in (methods.LIVE, methods.PROBING):
        is_live = method == methods.LIVE
        return Choice(method, *(("ambient", as_live.analyse) if is_live else (method, probing.analyse)))
    if isinstance(method, str) and (method in (*methods.RINGDOWN, *methods.AMBIENT) or not own.installed()):
        family = "ringdown" if method in methods.RINGDOWN else "ambient"
        return Choice(method, family, methods.mode_estimator(method))
    if isinstance(method, str):
        methods.check_name(method, (*methods.RINGDOWN, *methods.AMBIENT, *own.installed()))
        name, method = method, own.load(method)
    elif callable(method):
        name = getattr(method, "__name__", type(method).__name__)
    else:
        raise InputError(f"method cannot be {method!r}: give a name, or a function of samples and rate_hz")
    family = getattr(method, "family", None) or (
        "ringdown" if default_method(signals) in methods.RINGDOWN else "ambient"
    )
    methods.check_name(family, ("ringdown", "ambient"), "family")
    return Choice(name, family, method, is_own=True)


def find_modes(
    signals: Signals,
    method: str | Estimator | Choice,
    *,
    band_hz: tuple[float, float] = BAND_HZ,
    prefilter: str | None = None,
    **options: Any,
) -> FittedModes:
    choice = method if isinstance(method, Choice) else choose(method, signals)
    if not choice.is_own:
        options = checked_options(choice.name, choice.function, options)
    band_hz = checked_band(band_hz, signals.rate_hz)
    if prefilter is not None:
        methods.check_name(prefilter, methods.PREFILTERS, "prefilter")
    notes: list[str] = []
    if choice.family == methods.PROBING:
        signals, notes = _probed_stretch(signals, prefilter)
    family = FAMILIES[choice.family]
    factor = family.decimation(signals.rate_hz, band_hz[1])
    signals.need(choice.name, factor * family.MIN_SAMPLES, factor * family.MAX_SAMPLES)
    usable = signals.usable()
    try:
        found = _analyse(signals.columns(usable), choice, band_hz, prefilter, options)
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"{choice.name} cannot fit this stretch, which hardly varies: choose other channels or another "
            "stretch"
        ) from error
    fit = None
    if found.fit is not None:
        fit = np.full(signals.values.shape, np.nan)
        fit[:, usable] = found.fit
    modes = tuple(over_all_channels(mode, usable) for mode in found.modes)
    notes += [*_data_notes(signals, usable), *_doubts(found)]
    if choice.family == methods.PROBING:
        notes += _probe_notes(found, signals.duration_s)
    return FittedModes(
        modes, choice.name, signals.channels, found.poles, fit, found.snr_db, tuple(notes), band_hz
    )


def _analyse(
    signals: Signals,
    choice: Choice,
    band_hz: tuple[float, float],
    prefilter: str | None,
    options: Mapping[str, Any],
) -> Analysis:
    values, rate_hz, function = signals.values, signals.rate_hz, partial(choice.function, **options)
    if choice.family == methods.PROBING:
        return function(values, signals.inputs, rate_hz, band_hz)
    if choice.function is as_live.analyse:
        return function(values, rate_hz, signals.channels, band_hz, prefilter and partial(_emd, band_hz))
    method: Method = partial(own.poles_of, choice.name, function) if choice.is_own else function
    if prefilter:
        method = partial(_after_emd, method, band_hz)
    if choice.family == "ringdown":
        return ringdown.analyse(values, rate_hz, method, band_hz)
    efficiency = OWN_EFFICIENCY if choice.is_own else methods.EFFICIENCY[choice.name]
    return ambient.analyse(values, rate_hz, method, band_hz, efficiency)


def _emd(band_hz: tuple[float, float], series: Floats, rate_hz: float) -> Floats:
    from modewatch.conditioning.emd import band_pass  # slow to import

    filtered = band_pass(series, rate_hz, band_hz)
    if not filtered.any():
        raise InputError(
            "the EMD prefilter left nothing in the band: widen the band, or leave the prefilter out"
        )
    return filtered


def _after_emd(method: Method, band_hz: tuple[float, float], series: Floats, rate_hz: float) -> Poles:
    filtered = _emd(band_hz, series, rate_hz)
    return method(filtered[:, filtered.any(axis=0)], rate_hz)


def _probed_stretch(signals: Signals, prefilter: str | None) -> tuple[Signals, list[str]]:
    """The longest without a gap in an input or in most channels, and a note if that is not all of it."""
    if signals.inputs is None:
        raise InputError("probing needs the test signal: give it as inputs=, or with --input")
    if prefilter:
        raise InputError("a prefilter would change the residues: leave it out when inputs are given")
    signals.need(methods.PROBING, probing.MIN_SAMPLES)
    missing = np.isnan(signals.values[:, signals.usable()])
    known = np.flatnonzero((missing.mean(axis=1) < 0.5) & np.isfinite(signals.inputs).all(axis=1))
    longest = max(
        np.split(known, 1 + np.flatnonzero(np.diff(known) > LONGEST_GAP_S * signals.rate_hz)), key=len
    )
    if not len(longest) or not np.ptp(signals.inputs[longest], axis=0).all():
        raise InputError("an input is constant or missing in this stretch: give the signal that was injected")
    whole = signals.rows(longest[0], longest[-1] + 1)
    is_cut = signals.duration_s - whole.duration_s > LONGEST_GAP_S
    return whole, [f"only the longest stretch without a gap was used, of {whole.duration_s:.0f} s"] * is_cut


def _probe_notes(found: Analysis, duration_s: float) -> Iterator[str]:
    if not found.modes:
        yield "no mode answers to the input: check that it is aligned in time, and that it covers the band"
    for mode in found.modes:
        ambient_std = np.sqrt(abs(mode.pole.real) / duration_s)  # the statistical limit without an input
        if np.ptp(mode.damping_ci_pct) / 2 > 1.96 * 100 * ambient_std / abs(mode.pole):
            yield f"the input hardly moves the mode at {mode.frequency_hz:.2f} Hz: try without it too"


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
