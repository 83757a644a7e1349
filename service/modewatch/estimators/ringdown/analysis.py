"""Runs any ringdown method: prepares the channels, and turns its poles into modes with intervals."""

from collections.abc import Callable

import numpy as np

from modewatch.estimators.analysis import Analysis
from modewatch.estimators.mode import FittedMode, around, participation
from modewatch.estimators.poles import Poles, damping_pct, frequency_hz
from modewatch.estimators.preparing import averaged_down, bridged, components, despiked, detrended
from modewatch.estimators.ringdown.exponentials import Projection, robust_weights, whitening
from modewatch.estimators.ringdown.uncertainty import Uncertainty, uncertainty
from modewatch.model.block import Complexes, Flags, Floats

SAMPLES_A_CYCLE = 4  # at the top of the band
MIN_SAMPLES = 30
MAX_SAMPLES = 20_000
MAX_DAMPING_PCT = 30.0
MIN_CLEARNESS = 15.0
SMALLEST_SHARE = 1e-6  # of the signal's energy: under this a swing is rounding error
REFILLS = 3

Method = Callable[[Floats, float], Poles]


def decimation(rate_hz: float, top_hz: float) -> int:
    return max(1, int(rate_hz / (SAMPLES_A_CYCLE * top_hz) + 0.01))


def analyse(values: Floats, rate_hz: float, method: Method, band_hz: tuple[float, float]) -> Analysis:
    """`values` holds usable channels only, with NaN for what is missing."""
    factor = decimation(rate_hz, band_hz[1])
    missing = ~np.isfinite(values)
    filled = bridged(values)
    centre = np.median(filled, axis=0)
    scale = np.maximum(detrended(despiked(filled)).std(axis=0), 1e-3 * filled.std(axis=0))
    scaled = (filled - centre) / scale
    # A straight line across a gap is no damped sinusoid, so the fit fills it and is then repeated.
    for _ in range(REFILLS if missing.any() else 1):
        series = components(averaged_down(scaled, factor))
        poles = method(series, rate_hz / factor)
        slow = robust_projection(series, rate_hz / factor, poles.values)
        weights = np.pad(np.repeat(slow.weights, factor), (0, len(values) % factor), mode="edge")
        weights = weights * np.maximum(1 - missing.mean(axis=1), 1e-3)
        full = Projection.of(scaled, np.arange(len(values)) / rate_hz, poles.values, weights)
        scaled = np.where(missing, scaled - full.residual, scaled)
    modes = clear_modes(series, slow, full, scale, band_hz)
    fit = (scaled - full.residual) * scale + centre
    return Analysis(modes, poles, fit, snr_db(scaled, full))


def robust_projection(series: Floats, rate_hz: float, poles: Complexes) -> Projection:
    times_s = np.arange(len(series)) / rate_hz
    plain = Projection.of(series, times_s, poles, np.where((despiked(series) == series).all(axis=1), 1, 1e-3))
    return Projection.of(series, times_s, poles, robust_weights(plain.residual))


def snr_db(scaled: Floats, model: Projection) -> float:
    swing = np.sum((detrended(scaled - model.residual) + model.weighted_residual) ** 2)
    return float(10 * np.log10(max(swing, 1e-30) / max(model.cost, 1e-30)))


def clear_modes(
    series: Floats, slow: Projection, full: Projection, scale: Floats, band_hz: tuple[float, float]
) -> list[FittedMode]:
    poles = slow.poles
    if not len(poles):
        return []
    mixed = series @ whitening(slow.weighted_residual)
    known = uncertainty(Projection.of(mixed, slow.times_s, poles, slow.weights))
    kept = np.flatnonzero(is_mode(full, known, band_hz))
    factors = participation(poles[kept], full.amplitudes[kept], 1 / slow.times_s[1]) if len(kept) else []
    modes = [
        as_mode(poles[i], full.amplitudes[i] * scale, known.decay_margin[i], known.turning_margin[i], factor)
        for i, factor in zip(kept, factors, strict=True)
    ]
    return sorted(modes, key=lambda mode: mode.frequency_hz)


def is_mode(full: Projection, known: Uncertainty, band_hz: tuple[float, float]) -> Flags:
    hz = frequency_hz(full.poles)
    # At the full rate, where a line that the decimation folded down has no energy.
    energy = np.mean(np.abs(full.courses) ** 2, axis=0) * np.mean(np.abs(full.amplitudes) ** 2, axis=1)
    floor = max(SMALLEST_SHARE, 8 * np.mean(full.weighted_residual**2) / len(full.times_s))
    in_band = (hz >= max(band_hz[0], 1 / full.times_s[-1])) & (hz <= band_hz[1])
    swings = np.abs(damping_pct(full.poles)) <= MAX_DAMPING_PCT
    placed = known.turning_margin < 0.25 * full.poles.imag
    return in_band & swings & placed & (known.clearness >= MIN_CLEARNESS) & (energy > floor)


def as_mode(
    pole: complex, amplitudes: Complexes, decay_margin: float, turning_margin: float, factors: Floats
) -> FittedMode:
    largest = amplitudes[np.abs(amplitudes).argmax()]
    hz, damping = float(frequency_hz(pole)), float(damping_pct(pole))
    damping_margin = 100 * np.hypot(decay_margin * pole.imag, turning_margin * pole.real) / abs(pole) ** 2
    return FittedMode(
        frequency_hz=hz,
        damping_pct=damping,
        frequency_ci_hz=around(hz, turning_margin / (2 * np.pi)),
        damping_ci_pct=around(damping, damping_margin),
        amplitude=float(abs(largest)),
        shape=amplitudes / largest,
        participation=factors,
        phase_deg=float(np.degrees(np.angle(largest))),
    )
