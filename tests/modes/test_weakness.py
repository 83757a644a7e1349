import numpy as np
import pytest

from modewatch import ZoneSettings
from modewatch.modes import weakness
from modewatch.oscillations.levels import scales
from modewatch.oscillations.steps import Moment
from tests.support.findings import mode_of
from tests.support.made import clock, filled

SETTINGS = ZoneSettings()


def test_a_mode_is_weak_by_the_top_of_its_interval():
    assert weakness.is_weak(mode_of(1, 4), SETTINGS)
    assert not weakness.is_weak(mode_of(-2, 9), SETTINGS)


def test_a_named_mode_has_its_own_levels():
    settings = ZoneSettings(modes=[{"name": "tie", "frequency_hz": 0.6, "warning_pct": 10}])
    assert weakness.is_weak(mode_of(7, 9, name="tie"), settings)
    assert not weakness.is_weak(mode_of(7, 9), settings)


@pytest.mark.parametrize(
    ("ringing", "stands_in"),
    [((0.3, 0.7), True), ((0.3, 7), False), ((9, 11), False)],
    ids=["surely weak", "unsure", "healthy"],
)
def test_only_a_witness_that_is_surely_weak_stands_in_for_the_window(ringing, stands_in):
    ambient, other, ringing = mode_of(6, 10), mode_of(6, 10, "m2", 1.1), mode_of(*ringing)
    found = weakness.with_witnesses([ambient, other], [ringing], SETTINGS)
    assert found == [ringing if stands_in else ambient, other]


def test_a_weak_mode_that_only_a_witness_shows_is_added():
    ambient, ringing = mode_of(6, 10), mode_of(0.3, 0.7, "r1", 1.1)
    assert weakness.with_witnesses([ambient], [ringing], SETTINGS) == [ambient, ringing]


@pytest.mark.parametrize(
    ("frequency_hz", "millihertz", "expected"),
    [(1.2, 0.2, (False, False)), (1.2, 3, (True, True)), (0.2, 0.5, (True, False))],
)
def test_a_weak_mode_matters_by_its_size_and_a_slow_one_sooner(frequency_hz, millihertz, expected):
    buffers = filled(clock(5), {"A.freq": np.full(50, 50.0), "B.freq": np.full(50, 50.0)})
    mode = mode_of(1, 2, frequency_hz=frequency_hz, amplitude=millihertz / 1000)
    assert weakness.matters(mode, Moment(buffers, SETTINGS, scales(buffers, SETTINGS), 5, [])) == expected
