import numpy as np
import pytest

from modewatch.oscillations.peaks import PROMPT, THOROUGH, find_peaks
from tests.support.made import clock, filled, noise, tone

TIMES = clock(260, 30)


def zone(swing, floor=1e-3, seed=0):
    channels = {"A.freq": noise(TIMES, floor, seed), "B.freq": noise(TIMES, floor, seed + 100) + swing}
    return filled(TIMES, {name: 50 + values for name, values in channels.items()})


@pytest.mark.parametrize("frequency_hz", [0.08, 0.63, 3.8, 13.1])
def test_a_swing_is_found_at_its_true_frequency_and_in_its_signal(frequency_hz):
    peaks = find_peaks(zone(tone(TIMES, frequency_hz, 3e-3)), THOROUGH)
    assert peaks
    assert [peak.frequency_hz for peak in peaks] == pytest.approx([frequency_hz] * len(peaks), abs=0.01)
    assert {peak.signal for peak in peaks} == {1}


def test_the_strongest_comes_first_and_ten_times_the_size_is_20_db():
    first, second = find_peaks(zone(tone(TIMES, 5, 3e-3) + tone(TIMES, 8, 3e-2)), PROMPT)
    assert (first.frequency_hz, second.frequency_hz) == pytest.approx((8, 5), abs=0.01)
    assert first.contrast_db - second.contrast_db == pytest.approx(20, abs=4)


@pytest.mark.parametrize("seed", range(5))
def test_noise_and_wander_make_no_peak(seed):
    assert not find_peaks(zone(np.cumsum(noise(TIMES, 2e-4, seed + 50)), seed=seed), THOROUGH)


def test_a_peak_as_faint_as_a_pmus_rounding_is_passed_over():
    assert not find_peaks(zone(tone(TIMES, 1.3, 5e-5), floor=1e-6), THOROUGH)
    assert find_peaks(zone(tone(TIMES, 1.3, 1e-3), floor=1e-6), THOROUGH)


@pytest.mark.parametrize("true_hz", [3.125, 3.8, 5.41, 6.2, 8.8])
def test_a_fast_swing_does_not_fold_onto_a_slow_frequency(true_hz):
    peaks = find_peaks(zone(tone(TIMES, true_hz, 0.1)), THOROUGH)
    assert [peak.frequency_hz for peak in peaks] == pytest.approx([true_hz] * 2, abs=0.01)
