import numpy as np
import pytest

from modewatch.modes.estimates import damping_pct
from modewatch.modes.recent import RecentDamping
from modewatch.modes.tracker import CHANGED_NATS, FELL_NATS
from modewatch_sim import Damping, two_area
from tests.support.made import clock, coordinate
from tests.support.swings import pole
from tests.support.watching import alarms, nearest, of_type, report_at, watch

TIMES = clock(600, 5)


def rows_of(before_pct, after_pct, seed=0):
    z = coordinate(TIMES, 0.6, np.where(TIMES < 480, before_pct, after_pct), seed)
    return np.column_stack([z.real, z.imag])


def fed(rows, at_once=None, first=2000):
    recent = RecentDamping(np.array([[1, 1j]]), pole(0.6, 8), 5, rows[:first])
    for end in range(first, len(rows), step := at_once or len(rows) - first):
        recent.waiting += step
        recent.update(rows[: end + step])
    return recent.change()


@pytest.mark.parametrize("seed", range(5))
def test_a_fall_is_seen_within_two_minutes_with_the_damping_before_and_after(seed):
    rows = rows_of(8, 0.5, seed)
    changes = (fed(rows[:end]) for end in range(2400, 3001, 25))
    change = next(change for change in changes if change and change.nats > CHANGED_NATS)
    assert damping_pct(change.before) == pytest.approx(8, abs=3)
    assert change.s.real == pytest.approx(pole(0.6, 0.5).real, abs=3 * change.decay_std)


def test_steady_damping_is_no_change_and_no_fall():
    changes = [change for seed in range(40) if (change := fed(rows_of(6, 6, seed)))]
    assert not [change for change in changes if change.nats > CHANGED_NATS or change.fall_nats > FELL_NATS]


def test_most_falls_are_seen_within_a_minute():
    changes = [fed(rows_of(8, 1.5, seed)[:2700]) for seed in range(20)]
    assert sum(bool(change and change.fall_nats > FELL_NATS) for change in changes) > 10


@pytest.mark.parametrize("seed", range(3))
def test_a_mode_that_is_only_driven_harder_has_not_fallen(seed):
    change = fed(rows_of(8, 8, seed) * np.where(TIMES < 450, 1, 30)[:, None])
    assert change.fall_nats < FELL_NATS
    assert change.s.real == pytest.approx(pole(0.6, 8).real, abs=3 * change.decay_std)


def test_snapshot_by_snapshot_gives_what_one_block_does():
    rows = rows_of(8, 0.5)
    assert fed(rows, at_once=1) == pytest.approx(fed(rows))


def test_a_gap_costs_only_its_own_samples():
    rows = rows_of(8, 0.5)
    whole = fed(rows)
    rows[2500:2520] = np.nan
    assert damping_pct(fed(rows).s) == pytest.approx(damping_pct(whole.s), abs=0.3)


def falls(messages):
    return [notice for notice in of_type(messages, "notice") if notice.kind == "damping_fell"]


def test_rrls_gives_one_notice_of_a_fall_before_the_alarm():
    delays_s = []
    for seed in range(5):
        messages = watch(two_area(), [Damping(1.0, start_s=400)], 550, seed=seed, quantities=("freq",))
        [notice] = falls(messages)
        assert (
            400 < notice.time <= min([alarm.time for alarm in alarms(messages, "low_damping")], default=550)
        )
        assert notice.mode == nearest(report_at(messages, 400).modes, 0.58).id
        delays_s.append(notice.time - 400)
    assert np.median(delays_s) < 60


def test_without_rrls_there_is_no_notice():
    events, settings = [Damping(1.0, start_s=400)], {"estimators": ["dmd"]}
    assert not falls(watch(two_area(), events, 550, settings, quantities=("freq",)))


def test_a_mode_in_alarm_gets_no_notice_when_its_swing_swells_by_chance():
    messages = watch(two_area(), [Damping(1.0, start_s=400)], 1800, quantities=("freq",))
    [notice] = falls(messages)
    assert notice.time < alarms(messages, "low_damping")[0].time
