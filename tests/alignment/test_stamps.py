"""Each row's value is its true time, so that a wrong repair shows."""

import numpy as np
import pytest

from modewatch import Block
from modewatch.alignment.stamps import StampRepair
from modewatch.model.block import join
from modewatch.recordings.rows import in_slices

T0 = 1_700_000_000


def repair(stamps, true, stated_hz=None, rows=10_000, values=None):
    """The repaired stamps, their rows' true times, and the counts."""
    block = Block(("A.p",), T0 + stamps, (true if values is None else values)[:, None], stated_hz)
    repairing = StampRepair(patient=rows > 1)
    whole = join(
        [*(out for part in in_slices([block], rows) for out in repairing.push(part)), *repairing.flush()]
    )
    return whole.times - T0, whole.values[:, 0], +repairing.counts


def grid(rate_hz, seconds=20):
    return np.arange(seconds * rate_hz) / rate_hz


HOW = pytest.mark.parametrize(("stated", "rows"), [(False, 10_000), (True, 10_000), (False, 1), (True, 1)])


@HOW
@pytest.mark.parametrize("rate_hz", [10, 30, 50])
@pytest.mark.parametrize(
    ("slots", "error_s"),
    [([-1], 1), ([-2, -1], 1), ([0], -1), ([0], 0.43), ([3], -T0), ([5], 86400), ([4], 0.2), ([4], -0.2)],
)
def test_wrong_stamps_between_right_ones(rate_hz, slots, error_s, stated, rows):
    true = grid(rate_hz)
    is_wrong = np.isin(np.arange(len(true)) % rate_hz, np.mod(slots, rate_hz)) & (true > 1.6) & (true < 19.1)
    times, values, counts = repair(
        np.round(true + error_s * is_wrong, 3), true, (stated and rate_hz) or None, rows
    )
    settled = values > (3 if rows == 1 else 0)
    np.testing.assert_allclose(times[settled], values[settled], atol=1.1e-3)
    assert len(times) == len(true) and is_wrong.sum() - 2 <= counts["wrong"] <= is_wrong.sum()


@HOW
@pytest.mark.parametrize("rate_hz", [25, 30, 60])
@pytest.mark.parametrize(
    "spoil",
    [
        np.floor,
        lambda times: np.floor(times * 10 + 1e-9) / 10,
        lambda times: times // 1 + 0.06 * (times % 1),
        lambda times: times // 1 + 0.76 * (times % 1),
    ],
    ids=["seconds", "tenths", "bunched", "squeezed"],
)
def test_coarse_and_bunched_stamps_are_counted(rate_hz, spoil, stated, rows):
    true = grid(rate_hz)[7:]
    times, values, counts = repair(spoil(true), true, (stated and rate_hz) or None, rows)
    settled = values > (8 if rows == 1 else 0)
    np.testing.assert_allclose(times[settled], values[settled], atol=1e-6)
    assert len(times) == len(true) and counts["bunched"] and not counts["surplus"]


def test_a_frame_lost_or_doubled_among_whole_seconds_costs_only_its_second():
    true = grid(25)[np.r_[0:260, 261:360, 359:500]]
    times, values, counts = repair(np.floor(true), true, 25)
    assert set(np.floor(values[np.abs(times - values) > 1e-6])) == {10, 14}
    assert np.abs(times - values).max() < 0.041 and counts["surplus"] == 1


@HOW
@pytest.mark.parametrize("rate_hz", [30, 60, 120])
@pytest.mark.parametrize(
    "spoil",
    [lambda times: np.floor(times * 100 + 1e-9) / 100, lambda times: times.round(2), np.round],
    ids=["cut to hundredths", "rounded to hundredths", "rounded to even seconds"],
)
def test_rounded_stamps_become_even_and_stay_within_their_rounding(rate_hz, spoil, stated, rows):
    true = grid(rate_hz, 30)
    times, values, counts = repair(spoil(true), true, (stated and rate_hz) or None, rows)
    errors = (times - values)[values > (12 if rows == 1 else 2)]
    assert np.ptp(errors) < 1e-6 and abs(errors[0]) <= np.abs(spoil(true) - true).max() + 1 / rate_hz
    assert not counts["surplus"]


def test_rows_stamped_as_they_arrive_in_bursts():
    true = grid(50)
    arrivals = np.ceil(true * 5 + 0.01) / 5 + 0.03 + 1e-4 * (np.arange(len(true)) % 10)
    times, values, _ = repair(arrivals, true)
    assert len(times) == len(true) and np.ptp(times - values) < 1e-6


@HOW
@pytest.mark.parametrize(
    "numbers",
    [
        [n for n in range(600) if n % 3 < 2],
        [n for n in range(600) if n % 30 < 24],
        [n for n in range(600) if n % 30 < 20],
        np.repeat(np.arange(600), 2),
        np.r_[0:100, 101, 100, 102:200, 202, 201, 200, 203:300, 301:304, 300, 304:600],
        np.r_[0:100, 99, 101:200, 250:600],
        np.r_[0:300, 270:600],
    ],
    ids=["2 of 3", "24 of 30", "20 of 30", "doubled", "disorder", "doubled and lost", "leap second"],
)
def test_right_stamps_are_left_alone(numbers, stated, rows):
    true = np.round(np.array(numbers) / 30, 3)
    times, values, counts = repair(true, true, (stated and 30) or None, rows)
    np.testing.assert_allclose([times, values], [true, true], atol=1e-6)
    assert not counts


def test_two_rows_that_have_changed_places_keep_their_stamps():
    true = grid(30)
    true[[100, 300]] = true[[300, 100]]
    assert not repair(true, true)[2]


def test_two_pmus_in_turn_are_not_one_at_twice_the_rate():
    true = np.repeat(grid(10), 2)
    assert not repair(true, true, values=np.sin(true) + np.arange(len(true)) % 2)[2]


def test_a_live_frame_waits_neither_when_on_time_nor_after_a_lost_one():
    repairing = StampRepair()
    for number in (0, 1, 2, 4, 5, 9, 10):
        block = Block(("A.p",), np.array([T0 + number / 50]), np.ones((1, 1)), 50)
        assert [out.times.tolist() for out in repairing.push(block)] == [block.times.tolist()]
