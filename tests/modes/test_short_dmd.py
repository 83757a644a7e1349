import numpy as np
import pytest

from modewatch.modes.estimates import damping_pct
from modewatch.modes.short_dmd import large_swing
from modewatch_sim import Damping, faults, two_area
from tests.support.made import clock, noise
from tests.support.swings import pole
from tests.support.watching import alarms, nearest, of_type, watch

TIMES, NEAR = clock(30, 5), pole(0.61, 0)


def swinging(true_pct, channels=3, floor=0.01):
    swing = np.exp(pole(0.6, true_pct) * TIMES)
    swing /= np.abs(swing).max()
    return np.column_stack([(1j**n * swing).real + noise(TIMES, floor, n) for n in range(channels)])


@pytest.mark.parametrize("floor", [0.01, 1e-5])
@pytest.mark.parametrize("channels", [1, 8])
@pytest.mark.parametrize("true_pct", [-3, 0, 1.5])
def test_it_reads_a_known_pole(true_pct, channels, floor):
    change = large_swing(swinging(true_pct, channels, floor), 5, NEAR, rise=50)
    assert damping_pct(change.s) == pytest.approx(true_pct, abs=0.1)
    assert change.s.imag == pytest.approx(2 * np.pi * 0.6, abs=0.01)


def test_it_takes_what_has_come_since_a_gap_if_that_is_enough():
    samples = swinging(-1)
    samples[49] = np.nan
    change = large_swing(samples, 5, NEAR, rise=50)
    assert (damping_pct(change.s), change.window_s) == (pytest.approx(-1, abs=0.1), 20)
    samples[120] = np.nan
    assert large_swing(samples, 5, NEAR, rise=50) is None


def test_it_says_nothing_of_a_small_swing_of_another_frequency_or_of_none():
    assert large_swing(swinging(0), 5, NEAR, rise=3) is None
    assert large_swing(swinging(0), 5, pole(1.1, 0), rise=50) is None
    assert large_swing(np.zeros((150, 2)), 5, NEAR, rise=50) is None


@pytest.mark.parametrize("beside", ["dmd", "rrls"])
def test_chosen_live_it_follows_a_growing_swing_and_then_its_cure(beside):
    events = [Damping(-1.0, start_s=150), Damping(1.0, start_s=270)]
    settings, flaws = {"estimators": [beside, "short_dmd"]}, [faults.LostFrames(0.01)]
    messages = watch(two_area(), events, 330, settings, quantities=("freq",), faults=flaws)
    reports = {report.time: report.modes for report in of_type(messages, "modes")}
    assert not [
        mode for time in reports if time < 150 for mode in reports[time] if "short_dmd" in mode.estimates
    ]
    for first_s, last_s, true_pct in ((235, 270, -1), (305, 330, 1)):
        modes = [nearest(reports[time], 0.58) for time in reports if first_s < time < last_s]
        assert [mode.estimates["short_dmd"].damping_pct for mode in modes] == [m.damping_pct for m in modes]
        assert [mode.damping_pct for mode in modes] == pytest.approx([true_pct] * len(modes), abs=0.4)
        assert {mode.window_s for mode in modes} == {30}
    assert alarms(messages, "low_damping")
