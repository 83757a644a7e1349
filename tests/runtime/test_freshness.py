import numpy as np
import pytest

from modewatch.runtime.freshness import STALE_S, Freshness

HOST = 1.8e9  # UNIX time at monotonic time 0


def ages(arrivals, **options):
    """For pairs of monotonic time and stamp."""
    freshness, found = Freshness(**options), []
    for now_s, stamp in arrivals:
        freshness.arrive(stamp, now_s, HOST + now_s)
        found.append(freshness.age_s(stamp, now_s))
    return np.array(found)


def stream(start_s, end_s, first_stamp, speed=1.0):
    return [
        (start_s + step / speed, first_stamp + step) for step in np.arange(0, (end_s - start_s) * speed, 0.1)
    ]


@pytest.mark.parametrize("first_stamp", [HOST - 0.05, 0, 1.7e9, HOST + 3600])
@pytest.mark.parametrize("speed", [0.99, 1, 50])
def test_a_steady_source_is_fresh_whatever_its_clock(first_stamp, speed):
    assert ages(stream(0, 20, first_stamp, speed)).max() < 0.01


def test_a_held_up_frame_is_as_old_as_its_delay():
    assert ages([*stream(0, 5, 0), (5.2, 5.0)])[-1] == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize("offset_s", [HOST, 0])
def test_a_backlog_after_an_outage_is_stale_until_it_has_caught_up(offset_s):
    backlog = stream(70, 76, offset_s + 10, speed=11)
    found = ages([*stream(0, 10, offset_s), *backlog, *stream(76, 80, offset_s + 76)])
    assert (found[100 : 100 + len(backlog) - 30] > STALE_S).all()
    assert found[-30:].max() < 0.01


def test_a_source_that_starts_with_its_buffer_is_stale_by_the_host_clock():
    found = ages([*stream(0, 6, HOST - 60, speed=11), *stream(6, 10, HOST + 6)])
    assert (found[:600] > STALE_S).all()
    assert found[-30:].max() < 0.01


@pytest.mark.parametrize("jump_s", [-1e9, -3600, -1, 3600])
def test_a_clock_that_is_set_is_followed_within_seconds(jump_s):
    assert ages([*stream(0, 10, 1.7e9), *stream(10, 20, 1.7e9 + 10 + jump_s)])[-70:].max() < 0.01


def test_synced_clocks_show_a_constant_delay():
    np.testing.assert_allclose(ages(stream(0, 5, HOST - 0.08), synced=True), 0.08, atol=1e-5)


def test_a_service_that_cannot_keep_up_grows_stale():
    assert ages([*stream(0, 5, 0), *stream(5, 15, 5, speed=0.8)])[-1] > 1.5
