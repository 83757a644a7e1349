import numpy as np
import pytest

from modewatch import ZoneSettings
from modewatch.advice import lessons as module
from modewatch.advice.adviser import ZONE, Adviser
from modewatch.advice.lessons import MOST_LESSONS, MOST_MODES, Lessons
from modewatch.model.messages import ShapePart
from tests.support.findings import mode_of
from tests.support.levers import WINDOW_S, estimates, learned, lever, taught, wandering

TOGETHER = {name: ShapePart(magnitude=1, angle_deg=0) for name in ("A.freq", "B.freq")}


def a_day(slope=-1.5, lessons=100, seed=0):
    flows_mw = wandering(rng := np.random.default_rng(seed), lessons, 3)
    return flows_mw, estimates(rng, flows_mw, {1: slope})


def slopes(adviser, *modes, **settings):
    described = adviser.describe(list(modes), ZoneSettings(**settings))
    return [{own.channel: own.pct_per_100_mw for own in mode.levers} for mode in described]


def test_what_was_learned_goes_to_the_same_physical_mode_under_a_new_id():
    adviser = Adviser(taught(*a_day()))
    back, other = mode_of(7, 9, "m9", frequency_hz=0.62), mode_of(7, 9, "m8", shape=TOGETHER)
    assert slopes(adviser, other, back) == [{}, {"G1.p": pytest.approx(-1.5, abs=0.25)}]
    assert slopes(adviser, mode_of(2, 4, "m6", frequency_hz=0.52))[0]
    assert slopes(adviser, mode_of(7, 9, "m7", frequency_hz=0.9)) == [{}]
    taught(*a_day(lessons=5), adviser.lessons, back, start=1e6)
    assert [subject.count for subject in adviser.lessons.subjects] == [105]


def test_memory_is_bounded_and_the_past_fades(monkeypatch):
    monkeypatch.setattr(module, "MOST_LESSONS", MOST_LESSONS // 5)
    monkeypatch.setattr(module, "FRESH_LESSONS", 30)
    monkeypatch.setattr(module, "FADING_LESSONS", 400)
    lessons = taught(*a_day(-1.5, 1000))
    taught(*a_day(1.0, 1500, seed=1), lessons, start=1000 * WINDOW_S)
    ages = lessons.numbers.max() - lessons.numbers
    assert lessons.flows_mw.shape == (MOST_LESSONS // 5, 3)
    assert (ages < 400).sum() > 2 * ((ages >= 400) & (ages < 800)).sum() > 0
    assert slopes(Adviser(lessons), mode_of(7, 9)) == [{"G1.p": pytest.approx(1.0, abs=0.25)}]


def test_passing_modes_do_not_crowd_out_a_lasting_one():
    lessons = taught(*a_day())
    for number in range(2 * MOST_MODES):
        passing = mode_of(7, 9, f"p{number}", frequency_hz=1.3**number)
        taught(*a_day(lessons=1), lessons, passing, start=1e6 + number * WINDOW_S)
    assert len(lessons.subjects) == MOST_MODES
    assert slopes(Adviser(lessons), mode_of(7, 9, "m5"))[0]


def test_flows_keep_their_past_when_channels_come_and_go():
    lessons, modes = Lessons(), {"m1": mode_of(7, 9)}
    lessons.add(600, 600, ("A.p", "B.p"), np.array([1.0, 2]), modes, {"m1": 8})
    lessons.add(1200, 600, ("C.p", "A.p"), np.array([3.0, 4]), modes, {"m1": 8})
    assert lessons.channels == ("A.p", "B.p", "C.p")
    np.testing.assert_array_equal(lessons.flows_mw, [[1, 2, np.nan], [4, np.nan, 3]])


@pytest.mark.parametrize(("troubled", "counts"), [("m1", [7, 11]), (ZONE, [7, 7])])
def test_an_incident_takes_back_its_lessons_and_teaches_no_more(troubled, counts):
    adviser, modes = Adviser(), [mode_of(7, 9), mode_of(7, 9, "m2", frequency_hz=1.2)]
    adviser.flows.names, adviser.flows.slots = ("A.p",), np.ones((40, 1), np.float32)
    for number in range(1, 12):
        adviser.flows.clock_s = time = number * WINDOW_S
        if number == 11:
            adviser.note_trouble(troubled, 7.5 * WINDOW_S, time, modes)
        adviser.learn(time, WINDOW_S, modes, {"m1": 8, "m2": 9})
    assert sorted(subject.count for subject in adviser.lessons.subjects) == counts


@pytest.mark.parametrize(("hours", "channel"), [(100, "X.p"), (10, "G1.p")])
def test_given_levers_hold_until_the_zone_has_learned_for_as_long(hours, channel):
    given = [learned(lever("X.p", -1), hours=hours)]
    assert list(slopes(Adviser(taught(*a_day())), mode_of(7, 9), learned_modes=given)[0]) == [channel]
