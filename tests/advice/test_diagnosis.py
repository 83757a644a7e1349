import numpy as np
import pytest

from modewatch import ZoneSettings
from modewatch.advice.adviser import Adviser
from modewatch.advice.diagnosis import advise
from modewatch.advice.flows import SLOTS, Flows
from modewatch.alarms.advice import by_its_levers, gist, little_headroom
from modewatch.model.settings.advice import MovableFlow
from tests.support.findings import mode_of
from tests.support.levers import learned, lever

TWO = learned(lever("A.p", -1.0), lever("B.p", -2.0))
LOADED = {"A.p": 730, "B.p": 740}  # which gives 2.9 %


def flows_at(now_mw, earlier_mw=None):
    flows = Flows()
    flows.names, flows.slot_s = tuple(now_mw), 15.0
    flows.slots = np.tile(np.float32(list((earlier_mw or now_mw).values())), (SLOTS, 1))
    flows.slots[-3:] = list(now_mw.values())
    return flows


def advised(pct, now_mw=LOADED, known=TWO, limits=(), before=None, earlier_mw=None):
    limits = [MovableFlow(**own) for own in limits]
    return advise(mode_of(pct - 0.8, pct + 0.8), 5, known, flows_at(now_mw, earlier_mw), limits, before)


def moves(advice):
    return {move.channel: move.to_mw - move.from_mw for move in advice.relief}


def words(advice):
    return by_its_levers(advice, mode_of(2, 4), "B", ZoneSettings())


def test_the_steepest_lever_is_moved_by_enough_and_no_more():
    advice = advised(2.9)
    assert list(moves(advice)) == ["B.p"]
    assert 5.4 < 2.9 - 2 * moves(advice)["B.p"] / 100 < 6.2
    assert words(advice).startswith("lower B.p from 740 to 600 MW, which should give about 5.7 %")
    assert "outside" not in words(advice)


def test_a_lever_with_a_positive_slope_is_raised_and_a_flow_into_the_station_keeps_its_sign():
    known = learned(lever("A.p", 2.0, usual_mw=-100, seen_mw=(-320, -50)))
    assert moves(advised(3, {"A.p": -300}, known))["A.p"] == pytest.approx(140, abs=20)
    assert advised(-2, {"A.p": -300}, known.model_copy(update={"usual_pct": 2})).moves[0].to_mw == 0


def test_a_second_lever_is_used_before_the_first_leaves_what_was_seen():
    known = learned(lever("A.p", -1.0), lever("B.p", -2.0, seen_mw=(680, 750)))
    assert moves(advised(2.9, known=known))["B.p"] == -60
    assert not any(move.outside_seen for move in advised(2.9, known=known).relief)


def test_a_move_outside_what_was_seen_says_so():
    advice = advised(3, {"A.p": 800}, learned(lever("A.p", -2.0)))
    assert advice.relief[0].outside_seen
    assert "outside the flows that were seen" in words(advice)


def test_only_movable_flows_are_moved_and_within_their_limits():
    assert list(moves(advised(2.9, limits=[{"channels": ["A.*"]}]))) == ["A.p"]
    both = moves(advised(2.9, limits=[{"channels": ["B.p"], "min_mw": 700}, {"channels": ["*"]}]))
    assert (both["B.p"], both["A.p"] < -150) == (-40, True)


def test_limits_that_leave_too_little_give_no_relief():
    advice = advised(2.9, limits=[{"channels": ["*"], "min_mw": 700}])
    assert not advice.relief
    assert "their limits allow only about 4.0 %: lower B.p from 740 to 700 MW and A.p" in words(advice)
    assert "none of its levers can be moved" in words(advised(2.9, limits=[{"channels": ["C.p"]}]))


def test_a_group_moves_together_and_keeps_each_members_limits():
    known, now_mw = learned(lever("A.p", -3.0, alike={"B.p": -0.5})), {"A.p": 740, "B.p": -370}
    both = moves(advised(2.8, now_mw, known))
    assert both["B.p"] == pytest.approx(-0.5 * both["A.p"], abs=1)
    assert moves(advised(2.8, now_mw, known, [{"channels": ["B.p"], "max_mw": -330}])) == {"B.p": 40}


def test_a_lever_that_is_only_likely_is_never_moved():
    assert list(moves(advised(2.9, known=learned(lever("A.p", -1.0), lever("B.p", -2.0, sure=False))))) == [
        "A.p"
    ]


def test_usual_flows_are_not_the_cause_of_a_weak_mode():
    advice = advised(2.9, {"A.p": 610, "B.p": 600})
    assert not advice.relief
    assert "not the cause, as they would give about 6.9 %; have the stabilisers checked, at B first" in words(
        advice
    )


def test_there_is_no_advice_while_a_lever_is_not_measured():
    assert advised(2.9, {"A.p": 730, "B.p": np.nan}) is None


def test_advice_stands_while_the_estimate_wavers_and_changes_when_it_must():
    first = advised(2.9)
    assert {gist(advised(pct, before=first), True) for pct in (2.7, 3.0, 3.3)} == {gist(first, True)}
    assert sum(moves(advised(1.5, before=first)).values()) < sum(moves(first).values()) - 40


def test_after_the_move_it_tells_what_was_expected_and_then_what_is_measured():
    first, cured = advised(2.9), LOADED | {"B.p": 600}
    moved = advised(3.0, cured, before=first, earlier_mw=LOADED)
    assert (moved.verdict, moved.relief, moved.outcome.measured_pct) == ("wait", [], None)
    assert words(moved).startswith("B.p has gone from 740 to 600 MW, for which 5.7 % is expected")
    failed = advised(3.0, cured, before=moved)
    assert "5.7 % was expected and 3.0 % is measured; the flows are not the cause" in words(failed)


def test_a_notice_comes_once_as_the_flows_near_the_level():
    adviser, settings, told = Adviser(), ZoneSettings(learned_modes=[TWO]), []
    for hour, b_mw in enumerate([600, 660, 670, 645, 660, 600, 600, 720]):
        adviser.flows = flows_at({"A.p": 600, "B.p": b_mw})
        adviser.flows.clock_s = 3600.0 * hour
        near = adviser.nearing(adviser.describe([mode_of(6, 8)], settings), settings)
        told += [little_headroom(mode, 5, "default").text.split("; ")[1] for mode in near]
    assert told == [
        "before it is there, A.p can rise by 80 MW, or B.p can rise by 40 MW.",
        "no headroom is left.",
    ]
