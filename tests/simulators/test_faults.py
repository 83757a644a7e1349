"""Each fault, against the same run without it."""

import numpy as np
import pytest

from modewatch import InputError
from modewatch.model.block import join
from modewatch_sim import Simulation, faults, two_area
from modewatch_sim.switches import MEASUREMENT_FAULTS, faults_by_name

CLEAN = Simulation(two_area()).record(300)


def spoilt(fault):
    return Simulation(two_area(), faults=[fault]).record(300)


def changed(block):
    """The channels that differ from the clean run's, and the first and last time at which they do."""
    rows, columns = np.nonzero(block.values != CLEAN.values)
    return {block.channels[column] for column in columns}, block.times[rows[0]], block.times[rows[-1]]


def test_lost_frames_are_missing_and_the_rest_are_untouched():
    block = spoilt(faults.LostFrames(0.05))
    assert len(block) / len(CLEAN) == pytest.approx(0.95, abs=0.012)
    assert np.array_equal(block.values, CLEAN.values[np.isin(CLEAN.times, block.times)])


def test_a_gap_has_no_samples():
    times = spoilt(faults.Gap(start_s=100, stop_s=130)).times
    assert times[999:1001].tolist() == [99.9, 130]


def test_spikes_are_rare_and_large():
    errors = np.abs(spoilt(faults.Spikes(0.01)).values - CLEAN.values)[:, CLEAN.channels.index("G1.freq")]
    assert 15 < np.count_nonzero(errors) < 50
    assert errors[errors > 0] == pytest.approx(0.05)


def test_a_dead_pmu_gives_nothing():
    block = spoilt(faults.DeadPmu("G4", start_s=100, stop_s=200))
    assert changed(block) == (set(CLEAN.channels[15:]), 100, 199.9)
    assert np.isnan(block.values[1000:2000, 15:]).all()


def test_a_stuck_channel_repeats_one_value():
    block = spoilt(faults.StuckChannel("G1.freq", start_s=100))
    assert changed(block) == ({"G1.freq"}, 100.1, 299.9)
    assert set(block.values[1000:, 0]) == {CLEAN.values[1000, 0]}


def test_coarse_frequency_comes_in_millihertz():
    millihertz = 1000 * spoilt(faults.CoarseFrequency()).values[:, 0]
    assert millihertz == pytest.approx(np.rint(1000 * CLEAN.values[:, 0]), abs=1e-6)


def test_a_lost_lock_is_flagged_and_the_angle_drifts():
    block = spoilt(faults.LostLock("G1", 0.2, start_s=100))
    assert changed(block)[0] == {"G1.va"}
    assert (block.values - CLEAN.values)[2000, 1] == pytest.approx(20)
    assert block.unlocked[1000:, :5].all()
    assert block.unlocked.sum() == 2000 * 5


def test_wild_stamps_are_years_off_both_ways():
    jumps = spoilt(faults.WildStamps(0.01)).times - CLEAN.times
    assert set(np.rint(jumps)) == {-1.7e9, 0, 3e8}


def test_all_faults_together_do_not_depend_on_the_size_of_the_blocks():
    def run():
        return Simulation(two_area(), faults=faults_by_name(list(MEASUREMENT_FAULTS), two_area(), 20, 0)[0])

    whole, pieces = run().record(90), join(list(run().blocks(90, block_s=0.7)))
    assert np.array_equal(whole.times, pieces.times)
    assert np.array_equal(whole.unlocked, pieces.unlocked)
    np.testing.assert_allclose(pieces.values, whole.values, atol=1e-9)


def test_a_fault_at_no_station_is_refused():
    with pytest.raises(InputError, match="no channel matches"):
        spoilt(faults.DeadPmu("G9"))
