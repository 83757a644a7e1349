"""Runs any ringdown method: prepares the channels, and turns its poles into modes with intervals."""

from dataclasses import dataclass

import numpy as np

from modewatch.estimators.analysis import Analysis, Method
from modewatch.estimators.mode import FittedMode, participation
from modewatch.estimators.poles import damping_pct, frequency_hz
from modewatch.estimators.preparing import averaged_down, bridged, components, despiked, detrended
from modewatch.estimators.ringdown.exponentials import Projection, robust_weights, whitening
from modewatch.estimators.ringdown.uncertainty import Witness, white_noise_stds
from modewatch.model.block import Complexes, Flags, Floats

SAMPLES_A_CYCLE = 4  # at the top of the band
MIN_SAMPLES = 30  # at that rate, as is the next
MAX_SAMPLES = 6000
MAX_DAMPING_PCT = 30.0
MAX_MARGIN_SHARE = 0.2  # of the frequency: a pole that is placed worse is no finding
MIN_CLEARNESS = 30.0  # noise variances in a swing, less two a channel. The best fit to noise has 15 to 25
SMALLEST_SHARE = 1e-6  # of the signal's energy: under this a swing is rounding error
MARGIN_STDS = 2.0
REFILLS = 3


@dataclass(frozen=True, kw_only=True)
class RingdownAnalysis(Analysis):
    witness: Witness


def decimation(rate_hz: float, top_hz: float) -> int:
    return max(1, int(rate_hz / (SAMPLES_A_CYCLE * top_hz) + 0.01))


def analyse(values: Floats, rate_hz: float, method: Method, band_hz: tuple[float, float]) -> RingdownAnalysis:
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
    witness = Witness.of(series, rate_hz / factor)
    modes = clear_modes(series, slow, full, witness, scale, band_hz)
    fit = (scaled - full.residual) * scale + centre
    return RingdownAnalysis(modes, poles, fit, snr_db(scaled, full), witness=witness)


def robust_projection(series: Floats, rate_hz: float, poles: Complexes) -> Projection:
    times_s = np.arange(len(series)) / rate_hz
    plain = Projection.of(series, times_s, poles, np.where((despiked(series) == series).all(axis=1), 1, 1e-3))
    return Projection.of(series, times_s, poles, robust_weights(plain.residual))


def snr_db(scaled: Floats, model: Projection) -> float:
    swing = np.sum((detrended(scaled - model.residual) + model.weighted_residual) ** 2)
    return float(10 * np.log10(max(swing, 1e-30) / max(model.cost, 1e-30)))


def clear_modes(
    series: Floats,
    slow: Projection,
    full: Projection,
    witness: Witness,
    scale: Floats,
    band_hz: tuple[float, float],
) -> list[FittedMode]:
    spare = max(1 - (2 + 2 * len(slow.poles) * (1 + 1 / series.shape[1])) / len(series), 0.1)
    clear = np.flatnonzero(is_clear(full, band_hz, spare))
    poles, kept = slow.poles, clear[witness.confirms(full.poles[clear], energies(full)[clear])]
    if not len(kept):
        return []
    mixed = series @ whitening(slow.weighted_residual)
    stds = white_noise_stds(Projection.of(mixed, slow.times_s, poles, slow.weights))
    factors = participation(poles[kept], full.amplitudes[kept])
    modes = [
        as_mode([(poles[i], stds[i]), witness.nearest(poles[i])], full.amplitudes[i] * scale, factor)
        for i, factor in zip(kept, factors, strict=True)
    ]
    placed = [
        mode for mode in modes if np.ptp(mode.frequency_ci_hz) < 2 * MAX_MARGIN_SHARE * mode.frequency_hz
    ]
    return sorted(placed, key=lambda mode: mode.frequency_hz)


def energies(full: Projection) -> Floats:
    """At the full rate, where a line that the decimation folded down has none."""
    return np.sum(np.abs(full.courses) ** 2, axis=0) * np.sum(np.abs(full.amplitudes) ** 2, axis=1) / 2


def is_clear(full: Projection, band_hz: tuple[float, float], spare: float) -> Flags:
    """`spare` is the share of the noise that a fit with so many poles leaves in its residual."""
    hz, channels = frequency_hz(full.poles), full.residual.shape[1]
    noise = (MIN_CLEARNESS + 2 * channels) * np.mean(full.weighted_residual**2) / spare
    in_band = (hz >= max(band_hz[0], 1 / full.times_s[-1])) & (hz <= band_hz[1])
    swings = np.abs(damping_pct(full.poles)) <= MAX_DAMPING_PCT
    return (
        in_band
        & swings
        & (np.minimum(energies(full), full.own_energies()) > max(noise, SMALLEST_SHARE * full.residual.size))
    )


def as_mode(opinions: list[tuple[complex, float]], amplitudes: Complexes, factors: Floats) -> FittedMode:
    """The first of the poles, with intervals that hold if either of their deviations is right."""
    poles, stds = (np.array(column) for column in zip(*opinions, strict=True))
    hz, damping = frequency_hz(poles), damping_pct(poles)
    largest = amplitudes[np.abs(amplitudes).argmax()]
    return FittedMode(
        frequency_hz=float(hz[0]),
        damping_pct=float(damping[0]),
        frequency_ci_hz=hull(hz, MARGIN_STDS * stds / (2 * np.pi)),
        damping_ci_pct=hull(damping, MARGIN_STDS * 100 * stds / np.abs(poles)),
        amplitude=float(abs(largest)),
        shape=amplitudes / largest,
        participation=factors,
        phase_deg=float(np.degrees(np.angle(largest))),
    )


def hull(centres: Floats, margins: Floats) -> tuple[float, float]:
    return float(np.min(centres - margins)), float(np.max(centres + margins))
