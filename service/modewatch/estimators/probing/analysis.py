"""Runs a probing test's analysis: which poles the answer needs, and each channel's residues."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from modewatch.conditioning.decimation import CLEAN_BAND, at_rest, lower_rate
from modewatch.estimators.analysis import Analysis
from modewatch.estimators.mode import FittedMode, around, participation
from modewatch.estimators.poles import Poles, damping_pct, frequency_hz
from modewatch.estimators.preparing import bridged, component_axes, despiked, detrended
from modewatch.estimators.probing.noise import noise_model
from modewatch.estimators.probing.response import Response, Spectra
from modewatch.model.block import Complexes, Floats

MIN_SAMPLES, MAX_SAMPLES = 150, 36_000  # at the reduced rate
MOST_COMPONENTS = 4
MOST_POLES = 10
BEYOND = 2.0  # the fit reaches this far under the band, so that a mode at its edge has both flanks
MIN_CLEARNESS = 30.0  # noise variances that a pole must explain, beyond two for each number that it brings
CANDIDATE_PCT = 60.0  # a pole that is damped more is left to the smooth rest
MAX_DAMPING_PCT = 30.0
MAX_MARGIN_SHARE = 0.1  # of the pole: one that is placed worse is no finding
MARGIN_STDS = 2.4  # over 1.96, for what the noise model and the choice of poles add
BINS_AN_OUTPUT = 15  # the fewest that a covariance of the noise is taken from
SMOOTHED_HZ = 0.05  # a channel's noise is taken to be even over this


def decimation(rate_hz: float, top_hz: float) -> int:
    return max(1, int(rate_hz * CLEAN_BAND / top_hz + 0.01))


def analyse(values: Floats, inputs: Floats, rate_hz: float, band_hz: tuple[float, float]) -> Analysis:
    """`values` holds usable channels only. Both are samples × columns, with NaN for what is missing."""
    factor = decimation(rate_hz, band_hz[1])
    # Outputs and inputs pass the same filter, which so drops out of the response.
    both = np.hstack([despiked(bridged(values)), bridged(inputs)])
    slow = detrended(lower_rate(both - both[0], factor, 0, at_rest(0 * both[0], factor)))
    scale = np.maximum(np.diff(slow, axis=0).std(axis=0), 1e-300)
    scaled, drive = np.hsplit(slow / scale, [values.shape[1]])
    series = scaled @ component_axes(np.diff(scaled, axis=0))[:, :MOST_COMPONENTS]
    noise, slow_hz = noise_model(series, drive), rate_hz / factor

    hz = np.fft.rfftfreq(len(slow), 1 / slow_hz)
    used = (hz >= band_hz[0] / BEYOND) & (hz <= band_hz[1])

    def transform(samples: Floats) -> Complexes:
        return np.fft.rfft(samples, axis=0, norm="ortho")[used]

    drives = np.column_stack([transform(drive), np.ones(used.sum())])
    spectra = Spectra(2j * np.pi * hz[used], transform(series), drives, noise.whitening(hz[used] / slow_hz))
    candidates = noise.poles(slow_hz)
    near = (frequency_hz(candidates) > band_hz[0] / BEYOND) & (frequency_hz(candidates) < 1.2 * band_hz[1])
    needed = MIN_CLEARNESS + 2 * 2 * drives.shape[1] * series.shape[1]
    fit = _with_needed_poles(spectra, candidates[near & (damping_pct(candidates) < CANDIDATE_PCT)], needed)
    poles = Poles(fit.poles, 2 * len(fit.poles))
    if not len(fit.poles):
        return Analysis([], poles)

    fit = _reweighted(fit)
    margins, mode_hz = MARGIN_STDS * fit.pole_stds(), frequency_hz(fit.poles)
    is_mode = (mode_hz >= band_hz[0]) & (mode_hz <= band_hz[1]) & (fit.answers() >= needed)
    is_mode &= np.abs(damping_pct(fit.poles)) <= MAX_DAMPING_PCT
    is_mode &= margins <= MAX_MARGIN_SHARE * np.abs(fit.poles)
    kept = sorted(np.flatnonzero(is_mode), key=lambda at: mode_hz[at])
    if not kept:
        return Analysis([], poles)
    residues = np.stack([_residues(fit, own) for own in transform(scaled).T], axis=2)[kept]
    swings = np.einsum("bi,pic,bp->pbc", drives[:, :-1], residues, 1 / (spectra.s[:, None] - fit.poles[kept]))
    shapes = np.array([own[np.linalg.norm(own, axis=1).argmax()] for own in residues])
    factors, (output_scale, input_scale) = (
        participation(fit.poles[kept], shapes),
        np.split(scale, [len(scaled.T)]),
    )
    peaks = 2 * np.linalg.norm(swings, axis=1) / np.sqrt(len(slow)) * output_scale
    residues = residues.transpose(0, 2, 1) * output_scale[:, None] / input_scale
    modes = [
        _as_mode(fit.poles[at], margins[at], *own)
        for at, *own in zip(kept, shapes * output_scale, peaks, residues, factors, strict=True)
    ]
    return Analysis(modes, poles)


def _with_needed_poles(spectra: Spectra, candidates: Complexes, needed: float) -> Response:
    """Adds the pole that explains most, for as long as that is more than noise would give."""
    fit, left = Response(spectra, np.zeros(0, complex)), candidates.tolist()
    while left and len(fit.poles) < MOST_POLES:
        pole = left.pop(int(np.argmax([fit.gain_from(candidate) for candidate in left])))
        larger = Response(spectra, np.append(fit.poles, pole)).refined()
        if fit.cost - larger.cost < needed * larger.variance:
            break
        fit = larger
    return fit


def _reweighted(fit: Response) -> Response:
    """The autoregression must also follow the input, and reads the noise at a mode a fifth too low."""
    spectra = fit.spectra
    left: Complexes = fit.residual.view(complex).reshape(len(spectra.s), -1)
    bins = max(BINS_AN_OUTPUT * left.shape[1], _bins(spectra))
    covariance = uniform_filter1d(left[:, :, None] * left[:, None].conj(), bins, axis=0)
    covariance += 1e-9 * (np.mean(np.abs(left) ** 2) + 1e-200) * np.eye(left.shape[1])
    whitening = np.linalg.inv(np.linalg.cholesky(covariance)) @ spectra.whitening
    return Response(replace(spectra, whitening=whitening.astype(complex)), fit.poles).refined()


def _bins(spectra: Spectra) -> int:
    return round(2 * np.pi * SMOOTHED_HZ / abs(spectra.s[1] - spectra.s[0]))


def _residues(fit: Response, channel: Complexes) -> Complexes:
    """Poles × inputs, for one channel's bins. A first fit, to its steps, tells how its noise is spread."""
    s = fit.spectra.s
    own = replace(fit.spectra, outputs=channel[:, None], whitening=s[:, None, None])
    left = np.abs(Response(own, fit.poles).residual.view(complex) / s) ** 2
    noise = uniform_filter1d(left, max(BINS_AN_OUTPUT, _bins(fit.spectra)))
    whitening = 1 / np.sqrt(np.maximum(noise, 1e-12 * noise.max() + 1e-300)) + 0j
    return Response(replace(own, whitening=whitening[:, None, None]), fit.poles).residues[:, :, 0]


def _as_mode(
    pole: complex, margin: float, shape: Complexes, peaks: Floats, residues: Complexes, factors: Floats
) -> FittedMode:
    hz, damping, largest = float(frequency_hz(pole)), float(damping_pct(pole)), np.abs(shape).argmax()
    return FittedMode(
        frequency_hz=hz,
        damping_pct=damping,
        frequency_ci_hz=around(hz, margin / (2 * np.pi)),
        damping_ci_pct=around(damping, 100 * margin / abs(pole)),
        amplitude=float(peaks[largest]),
        shape=shape / shape[largest],
        participation=factors,
        residue=residues[:, 0] if residues.shape[1] == 1 else residues,
    )
