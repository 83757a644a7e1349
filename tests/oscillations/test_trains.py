import numpy as np
import pytest

from modewatch import ZoneSettings
from modewatch.oscillations.harmonics import in_wave
from modewatch.oscillations.levels import scales
from modewatch.oscillations.trains import find_trains
from tests.support.made import clock, coordinate, filled, noise, tone

TIMES = clock(250)


def trains(signal, seed=0):
    wander = np.cumsum(noise(TIMES, 2e-4, seed)) + noise(TIMES, 2e-4, seed + 50)
    buffers = filled(TIMES, {"A.freq": 50 + wander + signal})
    return find_trains(buffers, scales(buffers, ZoneSettings()))


@pytest.mark.parametrize("frequency_hz", [0.03, 0.07, 0.15])
def test_a_train_of_pulses_is_found_at_its_fundamental(frequency_hz):
    [train] = trains(0.02 * (TIMES * frequency_hz % 1 < 0.1))
    assert train.frequency_hz == pytest.approx(frequency_hz, rel=0.02)
    assert {2, 3, 4} <= set(train.harmonics)


@pytest.mark.parametrize("seed", range(5))
def test_a_mode_a_line_and_a_step_are_no_train(seed):
    signal = 2e-3 * coordinate(TIMES, 0.3, 3, seed).real + tone(TIMES, 0.6, 0.01) + 0.05 * (TIMES > 200)
    assert not trains(signal, seed)


def test_an_uneven_square_wave_has_a_third_harmonic_and_a_weak_mode_has_none():
    edges = np.cumsum(np.random.default_rng(0).normal(2.5, 0.1, 40))
    square = (-1.0) ** np.searchsorted(edges, TIMES[:600])
    assert 3 in in_wave(square.astype(np.float32), 0.2, 10)
    assert not in_wave(coordinate(TIMES, 0.2, 0.5).real[-600:].astype(np.float32), 0.2, 10)
