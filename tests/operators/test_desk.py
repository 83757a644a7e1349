import random
from itertools import count

import numpy as np
import pytest

from modewatch import Monitor
from modewatch.model.block import Block
from modewatch.operators.announced import OUTLASTED
from modewatch.operators.desk import IncidentDesk
from modewatch.operators.handling import TIME_IS_UP, TRANSITIONS, TURNED_CRITICAL
from tests.support.examples import NOON, action, incident

SHELVE = action("shelve", until=NOON + 600, text="known")
SERIAL = count(100)
FIGURES = {"severity", "amplitude", "unit", "stations_lost"}


class Zone:
    """A desk, with the record of what was published."""

    def __init__(self, past=(), in_force=()):
        self.desk, self.actions = IncidentDesk(past, in_force), list(past)
        self.open = {change.id: change for change in in_force}

    def engine(self, now=NOON, **fields):
        self.open["i1"] = self.desk.marked(incident(**{"kind": "forced_oscillation"} | fields), now)
        return self.marks

    def act(self, done, now=NOON):
        self.desk.take(done)
        self.actions.append(done)
        return self.tick(now)

    def answer(self, kind, now=NOON):
        """By an operator who sees the incident as it is."""
        self.tick(now)
        seen = self.open["i1"].model_dump(include=FIGURES)
        return self.act(action(kind, id=f"{kind}-{next(SERIAL)}", until=now + 600, text="known", **seen), now)

    def tick(self, now):
        news = self.desk.due(self.open, now, now)
        self.actions += [message for message in news if message.type == "action"]
        self.open |= {message.id: message for message in news if message.type == "incident"}
        self.open = {id: change for id, change in self.open.items() if change.state != "cleared"}
        return news

    def restarted(self):
        """The history gives no notes to a zone that starts."""
        return Zone([done for done in self.actions if done.kind != "note"], list(self.open.values()))

    @property
    def marks(self):
        return self.open["i1"].acknowledged_by, self.open["i1"].shelved_until


@pytest.fixture
def zone():
    zone = Zone()
    zone.engine()
    return zone


def test_an_acknowledgement_is_published_once_and_stays_through_the_engines_changes(zone):
    (changed,) = zone.act(action())
    assert (changed.state, changed.sequence, changed.acknowledged_by) == ("changed", 2, "desk 1")
    assert zone.tick(NOON + 1) == []
    assert zone.engine(source="G2") == ("desk 1", None)


def test_a_shelving_runs_out_and_the_incident_is_new_again(zone):
    zone.act(action())
    zone.act(SHELVE)
    assert zone.tick(NOON + 599) == [] and zone.marks == ("desk 1", NOON + 600)
    recall, _ = zone.tick(NOON + 600)
    assert (recall.kind, recall.by, recall.text, zone.marks) == ("recall", None, TIME_IS_UP, (None, None))
    assert zone.tick(NOON + 601) == []


@pytest.mark.parametrize("done", [action(), SHELVE])
def test_turning_critical_brings_it_back_at_once_and_for_good(zone, done):
    zone.act(done)
    assert zone.engine(severity="critical") == (None, None)
    assert [recall.text for recall in zone.tick(NOON + 1)] == [TURNED_CRITICAL]
    assert zone.engine(severity="warning") == (None, None)


def test_what_was_shelved_as_critical_stays_shelved_until_it_is_unshelved(zone):
    zone.engine(severity="critical")
    zone.act(SHELVE.model_copy(update={"severity": "critical"}))
    assert zone.engine(severity="critical") == (None, NOON + 600)
    zone.act(action("unshelve"))
    assert zone.marks == (None, None)


def test_a_repeat_of_an_old_action_does_not_undo_a_later_one(zone):
    for done in (SHELVE, action("unshelve"), SHELVE):
        zone.act(done)
    assert zone.marks == (None, None)


def test_the_stored_actions_are_all_that_a_restart_needs(zone):
    zone.act(SHELVE)
    zone.tick(NOON + 700)
    zone.act(action(id="again", by="desk 2"), NOON + 700)
    assert Zone(zone.actions).engine(NOON + 800) == ("desk 2", None)
    assert Zone([SHELVE]).engine(NOON + 800) == (None, None)  # it ran out while nothing was running


def test_a_test_incident_is_marked_and_ends_by_itself():
    zone = Zone()
    (raised,) = zone.act(action("test", until=NOON + 60, severity="critical"))
    assert (raised.test, raised.state, raised.severity, raised.text[:5]) == (
        True,
        "raised",
        "critical",
        "TEST:",
    )
    assert zone.tick(NOON + 59) == []
    assert [(change.state, change.test) for change in zone.tick(NOON + 60)] == [("cleared", True)]
    assert zone.tick(NOON + 61) == Zone(zone.actions).tick(NOON + 61) == []


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("kind", ["acknowledge", "shelve"])
def test_what_eases_and_turns_critical_again_is_new_again(zone, kind, restarts):
    zone.engine(severity="critical")
    zone.answer(kind)
    assert zone.engine(severity="warning") != (None, None)
    zone = zone.restarted() if restarts else zone
    assert zone.engine(severity="critical") == (None, None)
    assert zone.open["i1"].recalled == TURNED_CRITICAL
    zone.answer(kind)
    assert zone.marks != (None, None) and zone.open["i1"].recalled is None


def test_a_swing_that_has_grown_by_half_is_new_again_and_says_so(zone):
    zone.engine(amplitude=100, unit="MW")
    zone.answer("shelve")
    for size, unit in (140, "MW"), (20, "MW"), (140, "MW"), (900, "mHz"):
        assert zone.engine(amplitude=size, unit=unit) == (None, NOON + 600)
    assert zone.engine(amplitude=304, unit="MW") == (None, None)
    assert zone.open["i1"].recalled == "It grew from 100 to 300 MW."


def test_a_weak_mode_that_only_wanders_seldom_calls_but_one_that_grows_does(zone):
    """Its size is Rayleigh-distributed. The operator answers each call later, at whatever size it has."""
    weak, calls = {"kind": "low_damping", "unit": "mHz"}, 0
    for step, size in enumerate(np.random.default_rng(1).rayleigh(2, 2000)):
        if zone.engine(amplitude=size, **weak) == (None, None) and step % 5 == 0:
            calls += 1
            zone.answer("acknowledge")
    assert calls <= 3 and zone.engine(amplitude=20, **weak) == (None, None)


def test_the_shelved_loss_of_one_pmu_comes_back_when_189_more_of_200_are_lost(zone):
    monitor, channels = Monitor(), tuple(f"S{number:03}.freq" for number in range(200))

    def lose(stations, start_s):
        times = NOON + start_s + np.arange(150) / 10
        values = 50 + 0.001 * np.random.default_rng(start_s).standard_normal((150, 200))
        values[:, :stations] = np.nan
        for message in monitor.feed(Block(channels, times, values)):
            if message.type == "incident":
                zone.engine(**message.model_dump(include=FIGURES))
        return zone.open["i1"]

    lose(0, 0)
    assert lose(1, 15).stations_lost == ["S000"]
    zone.answer("shelve")
    assert lose(1, 30).shelved_until
    back = lose(190, 45)
    assert (back.shelved_until, len(back.stations_lost)) == (None, 190)
    assert back.recalled in ("It spread to S001, S002, S003 and 186 more.", TURNED_CRITICAL)


def test_an_acknowledgement_from_a_release_without_figures_holds_until_it_gets_worse():
    zone = Zone([action()], [incident(acknowledged_by="desk 1")])
    assert zone.engine(amplitude=1.0) == zone.engine(amplitude=4.0) == ("desk 1", None)
    assert zone.engine(stations_lost=["G1"]) == ("desk 1", None)
    assert zone.engine(stations_lost=["G2"]) == (None, None)


def test_the_incident_says_who_shelved_it_and_why_and_keeps_its_note_through_a_restart(zone):
    zone.act(SHELVE)
    (noted,) = zone.act(action("note", by="desk 2", text="Called."))
    assert (noted.shelved_by, noted.shelved_reason) == ("desk 1", "known")
    zone = zone.restarted()
    zone.engine()
    assert (zone.open["i1"].note, zone.open["i1"].note_by) == ("Called.", "desk 2")


class Operator:
    """What the guide promises an operator, from all that the incident has been since their last answer."""

    def __init__(self):
        self.acknowledged, self.shelved_until, self.course = False, None, []

    def act(self, kind, seen, now):
        self.acknowledged |= kind == "acknowledge"
        self.shelved_until = {"shelve": now + 600, "unshelve": None}.get(kind, self.shelved_until)
        self.course = [seen] if kind in ("acknowledge", "shelve") else self.course

    def must_be_called(self, now):
        return self._is_worse_than(self.course[:1], now)

    def may_be_called(self, now):
        """Also when it is worse than it has been since it eased, or than its first size in another unit."""
        first = self.course[0]
        later = [past for past in self.course if (past.severity, past.unit) != (first.severity, first.unit)]
        return self._is_worse_than([first, *later], now)

    def _is_worse_than(self, pasts, now):
        present = self.course[-1]
        return (
            (self.shelved_until is not None and now >= self.shelved_until)
            or (present.severity == "critical" and any(past.severity == "warning" for past in self.course))
            or any(past.unit == present.unit and present.amplitude >= 1.5 * past.amplitude for past in pasts)
            or any(set(present.stations_lost) - set(past.stations_lost) for past in pasts)
        )

    @property
    def state(self):
        marks = ["acknowledged"] * self.acknowledged + ["shelved"] * bool(self.shelved_until)
        return " and ".join(marks) or "new"


@pytest.mark.parametrize("seed", range(3))
def test_no_order_of_events_hides_what_is_worse_or_calls_for_nothing(seed):
    chance, zone, operator, now, tried = random.Random(seed), Zone(), Operator(), NOON, set()
    choices = {
        "severity": ["warning", "critical"],
        "amplitude": [10, 12, 14, 17, 20, 30],
        "unit": ["MW", "MW", "mHz"],
        "stations_lost": [["A"], ["A"], ["B"], ["A", "B"]],
    }
    figures = {name: values[0] for name, values in choices.items()}
    zone.engine(**figures)
    for _ in range(3000):
        step = chance.choice(
            [*choices, "acknowledge", "shelve", "unshelve", "note", "wait", "restart", "repeat"]
        )
        if step in choices:  # with no tick, as when the samples come faster than the clock goes
            figures[step] = chance.choice(choices[step])
            zone.engine(now, **figures)
            operator.course.append(zone.open["i1"])
        elif step == "wait":
            zone.tick(now := now + chance.choice([1, 400]))
        elif step == "restart":
            zone = zone.restarted()
            zone.engine(now, **figures)
        elif step == "repeat":
            repeatable = [done for done in zone.actions if done.kind != "note"]
            assert not repeatable or not zone.desk.take(chance.choice(repeatable))
        else:
            tried.add((operator.state, step))
            zone.answer(step, now)
            operator.act(step, zone.open["i1"], now)
        if operator.state != "new" and zone.marks == (None, None):
            assert operator.may_be_called(now) and zone.open["i1"].recalled
            tried.add((operator.state, "recall"))
            operator = Operator()
        assert operator.state == "new" or not operator.must_be_called(now)
        assert zone.marks == ("desk 1" if operator.acknowledged else None, operator.shelved_until)
    assert tried >= {(state, kind) for state, row in TRANSITIONS.items() for kind in row} - {
        ("new", "recall")
    }


ANNOUNCE = action(
    "announce", incident="t1", band_hz=(0.3, 0.9), begins=NOON + 100, until=NOON + 700, text="Probing"
)
DURING, LABEL = NOON + 200, "Probing (announced by desk 1)"


def in_a_test(**fields):
    zone = Zone([ANNOUNCE])
    zone.engine(DURING, **{"frequency_hz": 0.6, "severity": "warning"} | fields)
    return zone


def standing(zone):
    own = zone.open["i1"]
    return own.announced_test, bool(own.shelved_until), own.recalled


@pytest.mark.parametrize("restarts", [False, True])
def test_a_tests_warning_is_marked_and_shelved_until_it_turns_critical(restarts):
    zone = in_a_test(amplitude=10)
    assert standing(zone) == (LABEL, True, None) and zone.open["i1"].shelved_reason == "Probing"
    for severity, amplitude, shelved, recalled in [
        ("warning", 50, True, None),
        ("critical", 300, False, TURNED_CRITICAL),
        ("warning", 50, False, TURNED_CRITICAL),
    ]:
        zone = zone.restarted() if restarts else zone
        zone.engine(DURING, frequency_hz=0.6, severity=severity, amplitude=amplitude)
        assert standing(zone) == (LABEL, shelved, recalled)
    zone.answer("acknowledge", DURING)
    assert standing(zone) == (LABEL, False, None)


def test_a_test_never_quiets_what_is_critical_or_not_its_own():
    assert standing(in_a_test(severity="critical")) == (LABEL, False, None)
    assert standing(in_a_test(frequency_hz=1.2)) == (None, False, None)
    assert standing(in_a_test(kind="data_loss", frequency_hz=None)) == (None, False, None)
    for raised in (NOON, NOON + 710):
        zone = Zone([ANNOUNCE])
        zone.engine(raised, frequency_hz=0.6, severity="warning")
        zone.tick(max(raised, DURING))
        assert standing(zone) == (None, False, None)


def test_it_calls_when_it_outlasts_the_test_or_leaves_its_band():
    zone, moved, ended = in_a_test(), in_a_test(), in_a_test()
    zone.tick(NOON + 760)
    assert standing(zone) == (LABEL, True, None)
    zone.tick(NOON + 830)
    moved.engine(DURING, frequency_hz=1.5, severity="warning")
    ended.act(ANNOUNCE.model_copy(update={"id": "end", "at": DURING, "until": DURING}), DURING + 130)
    assert standing(zone) == standing(moved) == standing(ended) == (LABEL, False, OUTLASTED)


def test_an_operator_can_take_it_off_the_shelf():
    zone = in_a_test()
    zone.answer("unshelve", DURING)
    assert standing(zone) == standing(zone.restarted()) == (LABEL, False, None)
