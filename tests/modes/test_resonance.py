import numpy as np
import pytest

from modewatch.modes.ambient import MIN_PEAK_NATS
from modewatch.modes.resonance import peak_decay, peak_nats
from modewatch.modes.tracker import BIRTH_NATS
from tests.support.made import clock, coordinate, noise
from tests.support.swings import pole

TIMES, MODE = clock(600, 5), pole(0.5, 6)


def nats(signal, s=MODE):
    return peak_nats(np.abs(np.fft.rfft(np.diff(signal, prepend=signal[0]))) ** 2, 1 / 600, s)


@pytest.mark.parametrize("seed", range(5))
def test_a_mode_has_its_peak_and_only_at_its_own_frequency(seed):
    signal = coordinate(TIMES, 0.5, 6, seed).real + noise(TIMES, 0.5, seed + 50)
    assert nats(signal) > BIRTH_NATS
    assert nats(signal, pole(1.4, 6)) < MIN_PEAK_NATS


@pytest.mark.parametrize("integrations", [0, 1, 2])
def test_a_sloping_spectrum_has_none(integrations):
    signals = np.array([noise(TIMES, seed=seed) for seed in range(100)])
    for _ in range(integrations):
        signals = np.cumsum(signals - signals.mean(axis=1, keepdims=True), axis=1)
    found = np.array([nats(signal) for signal in signals])
    assert np.mean(found > MIN_PEAK_NATS) <= 0.02
    assert found.max() < BIRTH_NATS


def test_too_few_bins_or_no_power_say_nothing():
    assert peak_nats(np.ones(100), 0.1, MODE) == peak_nats(np.zeros(1000), 0.005, MODE) == 0


@pytest.mark.parametrize("damping_pct", [2, 8])
def test_a_peaks_width_over_a_wander_gives_the_decay_and_an_honest_interval(damping_pct):
    true, errors = pole(0.25, damping_pct), []
    for seed in range(30):
        swing = coordinate(TIMES, 0.25, damping_pct, seed).real
        steps = np.diff(swing / swing.std(), prepend=0) + noise(TIMES, 0.4, seed + 50)
        decay, std = peak_decay(np.abs(np.fft.rfft(steps)) ** 2, 1 / 600, pole(0.25, 5))
        errors.append((decay + true.real, std))
    error, std = np.transpose(errors)
    assert abs(np.median(error)) < 0.15 * -true.real
    assert np.mean(np.abs(error) < 1.96 * std) >= 0.85
