import numpy as np
import pytest

from modewatch.oscillations import narrowband
from tests.support.made import RATE_HZ, clock, noise, tone

TIMES = clock(60)


@pytest.mark.parametrize("frequency_hz", [0.1, 0.73, 4.4])
def test_a_phasor_is_the_size_and_phase_at_the_last_sample_whatever_the_drift(frequency_hz):
    samples = 50 + 0.01 * TIMES + tone(TIMES, frequency_hz, 2j)
    [found] = narrowband.phasors(samples[:, None], frequency_hz, RATE_HZ)
    assert found == pytest.approx(2j * np.exp(2j * np.pi * frequency_hz * TIMES[-1]), abs=0.01)


def test_a_phasor_bears_a_gap_but_not_the_loss_of_most_samples():
    samples = np.column_stack([tone(TIMES, 0.7)] * 2)
    samples[200:300, 0], samples[100:500, 1] = np.nan, np.nan
    found = narrowband.phasors(samples, 0.7, RATE_HZ)
    assert abs(found[0]) == pytest.approx(1, abs=0.02)
    assert np.isnan(found[1])


def test_an_envelope_is_constant_for_a_steady_swing_and_deaf_to_its_harmonics():
    rows = narrowband.block_rows(0.5, RATE_HZ, 4.3)
    blocks = narrowband.envelope((tone(TIMES, 0.5, 3) + tone(TIMES, 1.5))[:, None], 0.5, RATE_HZ, rows)[:, 0]
    assert rows == 40
    assert blocks == pytest.approx(blocks[0], abs=1e-5)
    assert abs(blocks[0]) == pytest.approx(3 * 2 * np.sin(np.pi * 0.5 / RATE_HZ))


def test_an_envelope_turns_with_an_error_in_frequency_and_is_nan_in_a_gap():
    samples = tone(TIMES, 1.01)[:, None]
    samples[-40:-20] = np.nan
    blocks = narrowband.envelope(samples, 1.0, RATE_HZ, 20)[:, 0]
    assert np.flatnonzero(np.isnan(blocks)).tolist() == [len(blocks) - 2]
    assert np.nanmean(np.angle(blocks[1:] * blocks[:-1].conj())) == pytest.approx(2 * np.pi * 0.02, rel=0.02)


@pytest.mark.parametrize(("after", "expected"), [(5, 40), (1, None), (0.2, None)])
def test_an_onset_is_where_the_power_rose(after, expected):
    turns = np.exp(1j * noise(np.zeros(60)))
    assert narrowband.onset(np.where(np.arange(60) < 40, 1, after) * turns, 4) == expected


def test_an_onset_needs_enough_quiet_blocks_before_it():
    assert narrowband.onset(np.array([1, 1, 9, 9], complex), 4) is None
    assert narrowband.onset(np.full(20, np.nan, complex), 4) is None


def test_the_best_frequency_is_found_between_bins_and_only_within_reach():
    signal = tone(TIMES, 0.7123) + tone(TIMES, 1.4, 5) + noise(TIMES, 0.1)
    assert narrowband.peak_hz(signal, 0.7, 0.05, RATE_HZ) == pytest.approx(0.7123, abs=1e-3)


@pytest.mark.parametrize("frequency_hz", [1.2, 3.8, 6.2, 13.0])
def test_an_alias_gives_the_same_samples(frequency_hz):
    times, alias_hz = clock(10, 5), narrowband.alias_hz(frequency_hz, 5)
    assert alias_hz <= 2.5
    assert tone(times, alias_hz) == pytest.approx(tone(times, frequency_hz))


def test_spans_are_blanked_in_a_copy_even_where_they_reach_past_it():
    samples = np.ones((10, 1))
    found = narrowband.blanked(samples, 1, 100, [(0, 50), (80, 92), (95, 97), (99, 200)])
    assert np.flatnonzero(np.isnan(found)).tolist() == [0, 1, 5, 6, 9]
    assert samples.all()


def test_steps_are_zero_across_a_gap():
    assert narrowband.steps(np.array([1, 3, np.nan, 9, 8])).tolist() == [0, 2, 0, 0, -1]
