import numpy as np
import pytest

from modewatch.conditioning.buffers import SignalBuffers
from modewatch.conditioning.intake import Intake
from modewatch.oscillations.disturbance import RINGDOWN_S, Disturbances
from tests.support.made import block_of, clock, noise, tone

TIMES = clock(150)
JOLT = tone(TIMES - 80, 0.7, 0.05 * (TIMES >= 80) * np.exp(-0.3 * np.abs(TIMES - 80)))


def watched(*added, voltage=0):
    """The starts, and when each ringdown was handed over."""
    channels = {f"S{n}.freq": 50 + noise(TIMES, 3e-4, n) + own for n, own in enumerate(added)}
    channels |= {f"S{n}.vm": 400 + noise(TIMES, 0.02, n + 10) + voltage for n in range(len(added))}
    block = block_of(TIMES, channels)
    intake, buffers, disturbances, rung = Intake(), SignalBuffers(), Disturbances(), []
    for first in range(0, len(block), 50):
        for piece in intake.push(block.rows(slice(first, first + 50))):
            buffers.extend(piece, 600)
        disturbances.update(buffers)
        rung += [buffers.clock_s] * (disturbances.rung(buffers, ended=False) is not None)
    return disturbances.starts_s, rung


@pytest.mark.parametrize("added", [(JOLT, -JOLT, 0), (JOLT,)], ids=["two of three", "the only one"])
def test_a_jolt_is_one_disturbance_whose_ringdown_is_handed_over_once(added):
    [start_s], [rung_s] = watched(*added)
    assert start_s == pytest.approx(80, abs=0.7)
    assert 0 <= rung_s - start_s - RINGDOWN_S <= 5


def test_a_jolt_at_one_station_of_several_is_none():
    assert watched(JOLT, 0, 0) == ([], [])


@pytest.mark.parametrize("stations", [1, 3])
def test_a_tap_change_is_none_however_far_it_shows(stations):
    assert watched(*[0] * stations, voltage=5 * (TIMES > 80)) == ([], [])


def test_a_jolt_that_dwarfs_the_last_is_a_start_too_and_has_the_ringdown():
    starts_s, [rung_s] = watched(JOLT / 10 + np.roll(JOLT, 120))
    assert starts_s == pytest.approx([80, 92], abs=0.7)
    assert rung_s >= 92 + RINGDOWN_S - 0.7


def test_a_train_of_pulses_is_a_jolt_only_at_its_start():
    assert len(watched(0.05 * ((TIMES >= 40) & (TIMES % 10 < 1)))[0]) == 1


def test_a_swing_that_grows_is_none():
    assert watched(*[tone(TIMES, 0.7, 1e-4 * np.exp(0.04 * TIMES))] * 3) == ([], [])


def test_a_new_level_after_a_gap_is_none():
    assert watched(*[np.select([TIMES < 80, TIMES < 83], [0, np.nan], 0.05)] * 3) == ([], [])
