"""Runs any ambient method: prepares the channels, and turns its poles into modes with intervals."""

import numpy as np
from scipy.signal import butter, sosfilt

from modewatch.estimators.ambient.evidence import Peak, Spectra
from modewatch.estimators.analysis import Analysis, Method
from modewatch.estimators.matrices import covariances
from modewatch.estimators.mode import FittedMode, around, participation
from modewatch.estimators.poles import damping_pct, frequency_hz
from modewatch.estimators.preparing import averaged_down, bridged, component_axes, despiked, detrended
from modewatch.estimators.ringdown.exponentials import Projection
from modewatch.model.block import Complexes, Floats

SAMPLES_A_CYCLE = 2  # at the top of the band
MIN_SAMPLES = 250  # at that rate, as is the next
MAX_SAMPLES = 108_000
HIGH_PASS_SHARE = 0.1  # of the band's lower edge. First order, since a sharper filter uses up model order
DAMPING_LIMITS_PCT = (-2.0, 20.0)
SHAPE_LAGS = 30
SHAPE_POLES = 7
DISTINCT_SHARE = 0.4  # of two poles' summed decay rates: closer ones cannot be given shapes of their own


def decimation(rate_hz: float, top_hz: float) -> int:
    return max(1, int(rate_hz / (SAMPLES_A_CYCLE * top_hz) + 0.01))


def analyse(
    values: Floats, rate_hz: float, method: Method, band_hz: tuple[float, float], efficiency: float
) -> Analysis:
    """`values` holds usable channels only. `efficiency` is the method's error over the statistical limit."""
    factor = decimation(rate_hz, band_hz[1])
    slow_hz = rate_hz / factor
    clean = without_drift(detrended(despiked(bridged(values))), rate_hz, HIGH_PASS_SHARE * band_hz[0])
    slow = detrended(averaged_down(clean, factor))
    # Sized by their steps, so that the slow drift of frequency or angle does not choose the components.
    scale = np.maximum(np.diff(slow, axis=0).std(axis=0), 1e-300)
    scaled = slow / scale
    series = scaled @ component_axes(np.diff(scaled, axis=0))
    series /= series.std(axis=0)
    poles = method(series, slow_hz)

    found, hz = poles.values, frequency_hz(poles.values)
    low, high = DAMPING_LIMITS_PCT
    wanted = (
        (hz >= band_hz[0]) & (hz <= band_hz[1]) & (damping_pct(found) > low) & (damping_pct(found) < high)
    )
    shapes = covariance_shapes(scaled, series, slow_hz, found)
    spectra = Spectra(scaled, series, clean[: len(slow) * factor] / scale, slow_hz)
    tested = (spectra.peak(found[index], shapes[index]) for index in np.flatnonzero(wanted))
    peaks = sorted(spectra.without_twins([peak for peak in tested if peak]), key=lambda peak: peak.pole.imag)
    if not peaks:
        return Analysis([], poles)
    factors = participation(np.array([p.pole for p in peaks]), np.array([p.shape for p in peaks]))
    seen_s = np.isfinite(values).mean() * len(values) / rate_hz
    modes = []
    for peak, part in zip(peaks, factors, strict=True):
        own_hz = frequency_hz(peak.pole)
        gain = np.sinc(own_hz / rate_hz) / np.sinc(own_hz / slow_hz)  # the averaging took a little off
        crowding = np.sqrt(sum(peak.overlaps(other) for other in peaks))
        modes.append(as_mode(peak, scale * gain, part, seen_s, efficiency * crowding))
    return Analysis(modes, poles)


def without_drift(values: Floats, rate_hz: float, corner_hz: float) -> Floats:
    """High-passed only if drift holds most of the power: otherwise the notch needs poles of its own."""
    start = values[: max(1, round(0.05 * rate_hz / corner_hz))].mean(axis=0)
    passed = sosfilt(butter(1, corner_hz, "high", fs=rate_hz, output="sos"), values - start, axis=0)
    return passed if np.mean(passed.var(axis=0) / np.maximum(values.var(axis=0), 1e-300)) < 0.5 else values


def covariance_shapes(scaled: Floats, series: Floats, rate_hz: float, poles: Complexes) -> Complexes:
    """Poles × channels. Lagged covariances ring as a free swing does, each pole in its own shape."""
    # Steps have the same shapes and none of the slow common swing. Lags 0 and 1 hold the meters' noise.
    steps = np.diff(series, axis=0)
    lagged = covariances(np.diff(scaled, axis=0), steps / steps.std(axis=0), SHAPE_LAGS + 2)[2:]
    responses, times_s = lagged.reshape(SHAPE_LAGS, -1), np.arange(SHAPE_LAGS) / rate_hz

    def fitted(which: list[int]) -> Projection:
        return Projection.of(responses, times_s, poles[which], np.ones(SHAPE_LAGS))

    # The lags cannot carry all of a large model's poles, so each is fitted beside those that explain most.
    apart = np.abs(poles[:, None] - poles) > DISTINCT_SHARE * np.abs(poles.real[:, None] + poles.real)
    main: list[int] = []
    while len(main) < SHAPE_POLES and (others := np.flatnonzero(apart[main].all(axis=0)).tolist()):
        main.append(min(others, key=lambda index: fitted([*main, index]).cost))
    shapes = np.zeros((len(poles), scaled.shape[1]), complex)
    for index in range(len(poles)):
        amplitudes = fitted([index, *(other for other in main if apart[index, other])]).amplitudes[0]
        shapes[index] = np.linalg.svd(amplitudes.reshape(lagged.shape[1:]), full_matrices=False)[0][:, 0]
    return shapes


def as_mode(peak: Peak, units: Floats, factors: Floats, seen_s: float, efficiency: float) -> FittedMode:
    # Either part of a pole is known to sqrt(decay / T) at best, and less well over a high floor.
    decay = max(-peak.pole.real, 0) + 2 / seen_s
    margin = 1.96 * efficiency * np.sqrt(decay / seen_s) * (1 + 1 / peak.prominence)
    return fitted_mode(peak.pole, margin, peak.shape * units, factors)


def fitted_mode(pole: complex, margin: float, amplitudes: Complexes, factors: Floats) -> FittedMode:
    """`margin` is half the 95 % interval of either part of the pole, in 1/s."""
    largest = amplitudes[np.abs(amplitudes).argmax()]
    hz, damping = float(frequency_hz(pole)), float(damping_pct(pole))
    return FittedMode(
        frequency_hz=hz,
        damping_pct=damping,
        frequency_ci_hz=around(hz, margin / (2 * np.pi)),
        damping_ci_pct=around(damping, 100 * margin / abs(pole)),
        amplitude=float(abs(largest)),
        shape=amplitudes / largest,
        participation=factors,
    )
