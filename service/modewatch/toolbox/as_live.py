"""`subspace_dmd`: the monitor's own buffers and ambient estimator, run once over a whole stretch."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from modewatch.conditioning.bands import OVERLAP, Band, bands
from modewatch.conditioning.buffers import SLOW_RATE_HZ, SignalBuffers
from modewatch.conditioning.decimation import CLEAN_BAND
from modewatch.conditioning.intake import UniformBlock
from modewatch.estimators.ambient.analysis import fitted_mode
from modewatch.estimators.ambient.ranks import supported_rank
from modewatch.estimators.analysis import Analysis
from modewatch.estimators.matrices import checked_order
from modewatch.estimators.mode import FittedMode, participation
from modewatch.estimators.poles import Poles, frequency_hz
from modewatch.estimators.preparing import bridged, despiked
from modewatch.model.block import Complexes, Floats
from modewatch.model.channels import Channel
from modewatch.model.settings.zone import ZoneSettings
from modewatch.modes.ambient import LAGS, AmbientEstimator
from modewatch.modes.tracker import BIRTH_NATS, STDS_95
from modewatch.oscillations.narrowband import is_near

MOST_LAGS = 60


class _Found(NamedTuple):
    pole: complex
    decay_std: float
    amplitudes: Complexes
    """Peak swing and phase in each channel, in its unit."""


def analyse(
    values: Floats,
    rate_hz: float,
    channels: Sequence[str],
    band_hz: tuple[float, float],
    prefilter: Callable[[Floats, float], Floats] | None,
    *,
    lags: int = LAGS,
) -> Analysis:
    """`values` holds usable channels only. `lags` samples of the past predict as many of the future."""
    checked_order(lags, MOST_LAGS, least=2, name="lags")
    clean, (low_hz, high_hz) = despiked(bridged(values)), band_hz
    # The monitor takes a voltage angle as its rate of turn, and all else as it is.
    names = tuple(
        f"{at}.{'va' if Channel.parse(name).quantity == 'va' else 'p'}" for at, name in enumerate(channels)
    )
    found, over_orders, reach_hz = list[_Found](), dict[int, Complexes](), 0.0
    # What is too fast for the monitor's slow band is played to it in slow motion.
    factor = max(1, int(rate_hz * CLEAN_BAND / high_hz))
    for pace in (1.0, factor * SLOW_RATE_HZ / rate_hz):
        buffers, band = _buffered(clean, names, pace * rate_hz)
        lowest_hz = max(pace * low_hz, pace * OVERLAP * reach_hz)
        band = band._replace(low_hz=lowest_hz, high_hz=min(band.high_hz, pace * high_hz))
        if band.low_hz < band.high_hz:
            own, orders = _fitted(buffers, band, pace, lags, prefilter)
            slower_hz = [float(frequency_hz(mode.pole)) for mode in found]
            found += [m for m in own if not any(is_near(hz, m.pole.imag / (2 * np.pi)) for hz in slower_hz)]
            over_orders = over_orders or orders
        if (reach_hz := band.high_hz / pace) >= high_hz:
            break
    found.sort(key=lambda mode: mode.pole.imag)
    poles = Poles(np.array([mode.pole for mode in found], complex), None, over_orders)
    if not found:
        return Analysis([], poles)
    shapes = np.array([mode.amplitudes for mode in found])
    factors = participation(poles.values, shapes / np.maximum(np.diff(clean, axis=0).std(axis=0), 1e-300))
    cover = float(np.isfinite(values).mean())
    return Analysis([_as_mode(mode, part, cover) for mode, part in zip(found, factors, strict=True)], poles)


def _buffered(values: Floats, names: tuple[str, ...], rate_hz: float) -> tuple[SignalBuffers, Band]:
    buffers, times = SignalBuffers(), np.arange(len(values)) / rate_hz
    run = UniformBlock(names, rate_hz, times, np.ascontiguousarray(values), np.zeros((0, 0), np.int64))
    buffers.extend(run, len(values) / rate_hz)
    return buffers, bands(buffers, ZoneSettings())[0]._replace(window_s=buffers.clock_s)


def _fitted(
    buffers: SignalBuffers,
    band: Band,
    pace: float,
    lags: int,
    prefilter: Callable[[Floats, float], Floats] | None,
) -> tuple[list[_Found], dict[int, Complexes]]:
    """The modes that the monitor would publish, and the poles at each order, both at their true pace."""
    rows, ambient = band.window.astype(float), AmbientEstimator()
    if prefilter:
        rows = prefilter(bridged(rows), band.rate_hz / pace)
    ambient.take(rows, rows, np.ones(rows.shape[1], bool), band.name, dmd=True, lags=lags)
    if not (ambient.components and ambient.dmd):
        return [], {}
    found = []
    for mode in ambient.modes(band) or []:
        if mode.peak_nats >= BIRTH_NATS:
            hz = mode.s.imag / (2 * np.pi)
            units = buffers.gain(hz, slow=True) * buffers.to_channel_units(hz)
            amplitudes = np.nan_to_num(mode.shape @ ambient.components.loadings) * units
            found.append(_Found(mode.s / pace, mode.decay_std / pace, amplitudes))
    models = ambient.dmd.poles(band.rate_hz / pace)
    rank = supported_rank(np.nan_to_num(ambient.cleaned), lags) if models else 0
    return found, {order: poles.s for order, poles in enumerate(models, start=rank)}


def _as_mode(found: _Found, factors: Floats, cover: float) -> FittedMode:
    """Only the share `cover` of the samples was measured, and the rest was filled in."""
    margin = STDS_95 * found.decay_std / np.sqrt(cover)
    return fitted_mode(found.pole, margin, found.amplitudes, factors)
