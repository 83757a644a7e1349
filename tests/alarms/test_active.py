import numpy as np
import pytest

from modewatch.alarms.active import CHATTER, LINGER_S, MOST_OF_A_KIND
from tests.support.findings import Alarming, condition


def states(transitions):
    return [alarm.state for alarm in transitions]


def test_an_alarm_is_raised_changed_and_cleared_under_one_id():
    zone = Alarming()
    told = (
        zone.step(condition())
        + zone.step(condition())
        + zone.step(condition(severity="critical"))
        + zone.step()
    )
    assert [(alarm.state, alarm.sequence, alarm.time) for alarm in told] == [
        ("raised", 1, 1005),
        ("changed", 2, 1015),
        ("cleared", 3, 1020),
    ]
    assert len({(alarm.id, alarm.since, alarm.incident) for alarm in told}) == 1
    assert told[-1].text == condition().ending


@pytest.mark.parametrize(
    ("change", "is_news"),
    [
        ({"source": "G1"}, True),
        ({"gist": "out of sight"}, True),
        ({"frequency_hz": 0.9}, True),
        ({"frequency_hz": 0.61}, False),
        ({"amplitude": 7.0, "text": "Other words."}, False),
    ],
)
def test_only_news_is_a_transition(change, is_news):
    zone = Alarming()
    zone.step(condition())
    assert states(zone.step(condition(**change))) == ["changed"] * is_news
    assert zone.active.current[0].amplitude == change.get("amplitude")


def test_no_two_zones_share_an_id():
    raised = [Alarming(zone).step(condition())[0] for zone in ("default", "north", "south")]
    assert len({alarm.id for alarm in raised}) == len({alarm.incident for alarm in raised}) == 3


def test_a_new_cause_at_the_same_frequency_takes_the_alarm_over():
    zone = Alarming()
    zone.step(condition("a"))
    assert zone.step(condition("b", frequency_hz=0.61)) == []
    assert sorted(states(zone.step(condition("c", frequency_hz=1.5)))) == ["cleared", "raised"]


def test_an_alarm_joins_the_incident_of_a_swing_whose_frequency_has_strayed():
    zone = Alarming()
    [swing] = zone.step(condition())
    weak = condition("mode", kind="low_damping", frequency_hz=0.58)
    assert zone.step(condition(frequency_hz=0.63)) == []
    [joined] = zone.step(condition(frequency_hz=0.63), weak)
    assert joined.incident == swing.incident


def test_of_many_causes_few_get_an_alarm_and_a_critical_one_always():
    zone, many = Alarming(), [condition(n, frequency_hz=n + 1.0) for n in range(20)]
    assert states(zone.step(*many)) == ["raised"] * MOST_OF_A_KIND
    assert zone.step(*many[::-1]) == []
    worst, other = condition("worst", frequency_hz=0.3, severity="critical"), condition(kind="low_damping")
    assert states(zone.step(*many, worst, other)) == ["raised", "raised"]
    assert len({alarm.incident for alarm in zone.active.alarms}) == MOST_OF_A_KIND + 2


def chattering(cause):
    """A zone in which that cause has come and gone until its alarm lingers."""
    zone = Alarming()
    told = [alarm for step in range(4 * CHATTER + 2) for alarm in zone.step(*[cause] * (step % 4 == 0))]
    assert states(told) == ["raised", "cleared"] * CHATTER + ["raised", "changed"]
    return zone, told[-1]


def test_a_cause_that_comes_and_goes_soon_makes_one_alarm_which_says_when_it_has_gone_and_still_ends():
    zone, lingering = chattering(condition(severity="critical"))
    assert (lingering.severity, condition().ending in lingering.text) == ("warning", True)
    [back] = zone.step(condition("again", severity="critical"))
    assert (back.id, back.state, back.severity) == (lingering.id, "changed", "critical")
    assert states([alarm for _ in range(int(LINGER_S / 5) + 1) for alarm in zone.step()])[-1] == "cleared"


@pytest.mark.parametrize("other", [{"frequency_hz": 1.3, "source": "G1"}, {"source": "G2"}])
def test_another_frequency_or_place_never_takes_over_an_alarm_that_lingers(other):
    zone, lingering = chattering(condition(source="G1"))
    [new] = zone.step(condition("b", **other))
    assert (new.state, new.incident != lingering.incident) == ("raised", True)


def test_a_blackout_after_short_outages_is_a_new_incident():
    lost = {"kind": "data_loss", "frequency_hz": None}
    zone, lingering = chattering(condition(gist="G2", **lost))
    raised, cleared = zone.step(condition(gist="blind since 1100 s", severity="critical", **lost))
    assert (raised.state, raised.incident != lingering.incident) == ("raised", True)
    assert (cleared.id, cleared.state) == (lingering.id, "cleared")


def random_hour(seed, lasting_steps):
    """Causes at any frequency that come and go, turn critical, are refuted, and change their source."""
    rng, zone, alive, told = np.random.default_rng(seed), Alarming(), {}, []
    for step in range(720):
        alive = {key: hz for key, hz in alive.items() if rng.random() > 1 / lasting_steps}
        alive |= {step: rng.uniform(0.1, 14)} if rng.random() < 3 / lasting_steps else {}
        causes = [
            condition(
                key, frequency_hz=hz, severity="critical" if key % 5 == 0 else "warning", source=f"G{key % 3}"
            )
            for key, hz in alive.items()
        ]
        told += zone.step(*causes)
        assert sum(not standing.lingers for standing in zone.active.standing) <= 2 * MOST_OF_A_KIND
        assert bool(zone.active.alarms) >= bool(causes)
    return told


@pytest.mark.parametrize("lasting_steps", [2, 12, 60])
@pytest.mark.parametrize("seed", range(2))
def test_few_alarms_stand_at_once_and_each_tells_a_whole_story(seed, lasting_steps):
    told = random_hour(seed, lasting_steps)
    for id in {alarm.id for alarm in told}:
        own = [alarm for alarm in told if alarm.id == id]
        assert [alarm.sequence for alarm in own] == list(range(1, len(own) + 1))
        assert states(own)[0] == "raised"
        assert set(states(own)[1:-1]) <= {"changed"}


@pytest.mark.parametrize("flapping", ["severity", "source", "frequency_hz"])
def test_no_input_makes_a_storm_of_changes(flapping):
    values = {"severity": ("warning", "critical"), "source": ("G1", None), "frequency_hz": (0.6, 0.9)}[
        flapping
    ]
    zone = Alarming()
    told = [alarm for step in range(720) for alarm in zone.step(condition(**{flapping: values[step % 2]}))]
    assert len(told) <= 60  # one a minute


def inheriting(kind="low_damping"):
    [alarm] = Alarming().step(condition("old", kind))
    (zone := Alarming()).active.inherit([alarm], window_s=100)
    return zone, alarm


def test_an_inherited_alarm_is_withdrawn_by_data_and_never_by_time_alone():
    zone, alarm = inheriting()
    assert not [alarm for _ in range(500) for alarm in zone.step(seen_s=0)]
    assert not [alarm for _ in range(19) for alarm in zone.step()]
    [cleared] = zone.step()
    assert (cleared.id, cleared.state, "has not confirmed" in cleared.text) == (alarm.id, "cleared", True)


def test_an_inherited_alarm_is_confirmed_by_its_own_kind_at_its_own_frequency():
    zone, alarm = inheriting()
    others = condition("b", "low_damping", 1.2), condition("c", "high_amplitude")
    assert states(zone.step(*others)) == ["raised", "raised"]
    assert not [alarm for _ in range(50) for alarm in zone.step(*others, condition("new", "low_damping"))]
    [cleared] = zone.step(*others)
    assert (cleared.id, cleared.text) == (alarm.id, condition("new", "low_damping").ending)


def test_what_is_cleared_or_known_already_is_not_inherited():
    zone, alarm = inheriting()
    zone.active.inherit([alarm, alarm.model_copy(update={"id": "other", "state": "cleared"})], 100)
    assert zone.active.alarms == [alarm]
