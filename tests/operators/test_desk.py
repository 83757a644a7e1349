import pytest

from modewatch.operators.desk import IncidentDesk
from modewatch.operators.handling import TIME_IS_UP, TURNED_CRITICAL
from tests.support.examples import NOON, action, incident

SHELVE = action("shelve", until=NOON + 600, text="known")


class Zone:
    """A desk, with the record of what was published."""

    def __init__(self, past=()):
        self.desk, self.open, self.actions = IncidentDesk(past), {}, list(past)

    def engine(self, now=NOON, **fields):
        self.open["i1"] = self.desk.marked(incident(**fields), now)
        return self.marks

    def act(self, one, now=NOON):
        self.desk.take(one)
        self.actions.append(one)
        return self.tick(now)

    def tick(self, now):
        news = self.desk.due(self.open, now, now)
        self.actions += [one for one in news if one.type == "action"]
        self.open |= {one.id: one for one in news if one.type == "incident"}
        self.open = {id: one for id, one in self.open.items() if one.state != "cleared"}
        return news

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
    assert [one.text for one in zone.tick(NOON + 1)] == [TURNED_CRITICAL]
    assert zone.engine(severity="warning") == (None, None)


def test_what_was_shelved_as_critical_stays_shelved_until_it_is_unshelved(zone):
    zone.engine(severity="critical")
    zone.act(SHELVE.model_copy(update={"severity": "critical"}))
    assert zone.engine(severity="critical") == (None, NOON + 600)
    zone.act(action("unshelve"))
    assert zone.marks == (None, None)


def test_a_repeat_of_an_old_action_does_not_undo_a_later_one(zone):
    for one in (SHELVE, action("unshelve"), SHELVE):
        zone.act(one)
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
    assert [(one.state, one.test) for one in zone.tick(NOON + 60)] == [("cleared", True)]
    assert zone.tick(NOON + 61) == Zone(zone.actions).tick(NOON + 61) == []
