"""The kernels that look for a swing and measure it, each against a few plain lines."""

import numpy as np
import pytest

from modewatch.conditioning.buffers import Stretch
from modewatch.oscillations import peaks, probing
from modewatch.oscillations.narrowband import phasors, steps, turning


@pytest.fixture
def samples():
    """A swing at 0.8 Hz in noise. One signal has a few gaps, and one is mostly missing."""
    noise = np.random.default_rng(0).normal(size=(300, 240))
    samples = noise + np.outer(np.cos(2 * np.pi * 0.8 * np.arange(300) / 10), np.linspace(0, 2, 240))
    samples[[7, 150, 151], 1] = samples[20:280, 2] = np.nan
    return samples.astype(np.float32)


def test_phasors(samples):
    taper = np.hanning(302)[1:-1]
    plain = taper * turning(0.8, 10, 300).conj() @ steps(samples) / (taper @ np.isfinite(samples))
    plain[2] = np.nan
    assert phasors(samples, 0.8, 10) == pytest.approx(2 * plain / (1 - np.exp(-0.16j * np.pi)), nan_ok=True)


def test_the_size_and_its_contrast(samples):
    taper, known = np.hanning(301)[:-1], np.isfinite(np.diff(samples, axis=0, prepend=np.nan))
    probes = np.array([taper * turning(0.8 + side / 30, 10, 300).conj() for side in (0, *probing.SIDE_BINS)])
    own = 2 * probes[0] @ steps(samples) / (taper @ known)
    own[2] = np.nan
    filled = np.where(known, steps(samples), np.outer(turning(0.8, 10, 300), own).real)
    beside = 2 * probes[1:] @ filled / (taper @ known)
    swing = probing.probe(Stretch(samples, 10, 3j), 0.8)
    assert swing.phasors == pytest.approx(3j * own / (1 - np.exp(-0.16j * np.pi)), nan_ok=True)
    contrast = np.abs(own) / np.median(np.abs(beside), axis=0)
    assert swing.contrast_db == pytest.approx(20 * np.log10(contrast), nan_ok=True)


def test_the_power_spectrum(samples):
    plain = np.abs(np.fft.rfft(steps(samples).T * np.hanning(301)[:-1])) ** 2
    plain[2] = 0
    assert peaks.power_spectrum(samples) == pytest.approx(plain, rel=1e-3, abs=1e-3)


def test_the_contrasts(samples):
    power, plain = peaks.power_spectrum(samples[:, 3:]), np.zeros(151)
    for k in range(3, 150):
        apart = np.abs(np.arange(1, 151) - k)
        beside = (apart > peaks.CLEAR_BINS) & (apart <= peaks.CLEAR_BINS + peaks.FLOOR_BINS)
        is_top = (power[:, k] > power[:, k - 1]) & (power[:, k] >= power[:, k + 1])
        plain[k] = (is_top * power[:, k] / np.median(power[:, 1:][:, beside], axis=1)).max()
    found, _ = peaks._contrasts(power, 3, 150, 12.0, np.zeros(len(power)))
    assert np.count_nonzero(found) > 10
    assert found == pytest.approx(plain * (plain > 12), rel=1e-5)
