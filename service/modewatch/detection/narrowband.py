"""One signal near one frequency: its envelope, and the carrier that a line would have."""

import math

import numpy as np
from numpy.polynomial import legendre

from modewatch.conditioning.ring import Singles
from modewatch.model.block import Complexes, Floats

SMOOTH_S = 8.0


def alias_hz(frequency_hz: float, rate_hz: float) -> float:
    """Where a frequency shows in samples at that rate."""
    return abs(math.remainder(frequency_hz, rate_hz))


def turning(frequency_hz: float, rate_hz: float, count: int) -> Complexes:
    """A unit phasor that is 1 at the last sample."""
    return np.exp(2j * np.pi * frequency_hz / rate_hz * np.arange(1 - count, 1))


def steps(samples: Floats | Singles) -> Floats:
    """The changes from sample to sample, which have no slow wander. Zero in a gap."""
    changes: Floats = np.diff(samples, axis=0, prepend=samples[:1]).astype(float, copy=False)
    changes[np.isnan(changes)] = 0
    return changes


def phasors(samples: Floats | Singles, frequency_hz: float, rate_hz: float) -> Complexes:
    """Each column's amplitude and phase at the last sample, NaN for one with half its samples missing."""
    taper = np.hanning(len(samples) + 2)[1:-1]
    probe = taper * turning(frequency_hz, rate_hz, len(samples)).conj()
    cover = taper @ np.isfinite(samples)
    changes = steps(samples)
    gain = (1 - np.exp(-2j * np.pi * frequency_hz / rate_hz)) * np.maximum(cover, 1e-9) / 2
    return np.where(
        cover > taper.sum() / 2, (probe.real @ changes + 1j * (probe.imag @ changes)) / gain, np.nan
    )


def envelope(signal: Floats, frequency_hz: float, rate_hz: float, smooth_s: float = SMOOTH_S) -> Complexes:
    """The slowly changing phasor of the signal's steps, at each sample. NaN in a long gap."""
    length = min(round(max(smooth_s, 2 / frequency_hz) * rate_hz) | 1, (len(signal) - 1) | 1)
    taper = np.hanning(length + 2)[1:-1]
    shifted = steps(signal) * turning(frequency_hz, rate_hz, len(signal)).conj()
    cover = np.convolve(np.isfinite(signal), taper, "same")
    smooth = np.convolve(shifted.real, taper, "same") + 1j * np.convolve(shifted.imag, taper, "same")
    return np.where(cover > 0.45 * taper.sum(), smooth / np.maximum(cover, 1e-9), np.nan)


def peak_hz(signal: Floats, near_hz: float, reach_hz: float, rate_hz: float) -> float:
    """The frequency of the sinusoid that fits best. `signal` has no gaps and no wander."""
    size = 1 << int(np.ceil(np.log2(4 * len(signal))))
    first = max(int((near_hz - reach_hz) / rate_hz * size), 1)
    last = min(int((near_hz + reach_hz) / rate_hz * size) + 2, size // 2)
    if first >= last:
        return near_hz
    sizes = np.abs(np.fft.rfft(signal, size))
    peak = first + int(np.argmax(sizes[first:last]))
    left, centre, right = sizes[peak - 1 : peak + 2].tolist()
    bend = left - 2 * centre + right
    return (
        (peak + (float(np.clip((left - right) / (2 * bend), -0.5, 0.5)) if bend < 0 else 0.0))
        * rate_hz
        / size
    )


def drifting(signal: Floats, frequency_hz: float, rate_hz: float, degree: int) -> Complexes:
    """A carrier of unit size whose phase is the polynomial that follows the signal's best."""
    near = np.nan_to_num(envelope(signal, frequency_hz, rate_hz, min(len(signal) / rate_hz / degree, 20)))
    basis = legendre.legvander(np.linspace(-1, 1, len(signal)), degree)
    weighted = basis.T * np.abs(near) ** 2
    phase = basis @ np.linalg.lstsq(weighted @ basis, weighted @ np.unwrap(np.angle(near)))[0]
    return np.exp(1j * phase) * turning(frequency_hz, rate_hz, len(signal))
