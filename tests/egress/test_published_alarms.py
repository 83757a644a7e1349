import pytest

from modewatch.egress.published_alarms import REMEMBERED, PublishedAlarms
from tests.support.examples import NOON, alarm
from tests.support.large import incident


def told(transitions):
    return [(change.state, change.sequence) for change in transitions]


@pytest.mark.parametrize(
    ("said", "followed", "expected"),
    [
        ([alarm("changed")], [alarm("changed")], []),
        ([alarm("raised")], [], [("cleared", 2)]),
        ([], [alarm("raised")], [("raised", 1)]),
        ([alarm("raised")], [alarm("changed")], [("changed", 2)]),
        ([alarm("cleared")], [alarm("changed")], [("raised", 4)]),
        ([alarm("changed", severity="critical")], [alarm("raised")], [("changed", 3)]),
        ([alarm("cleared")], [], []),
    ],
)
def test_a_restarted_engine_is_reconciled_with_what_was_said(said, followed, expected):
    assert told(PublishedAlarms(said).reconcile(followed, NOON)) == expected


def test_a_sequence_never_goes_back():
    published = PublishedAlarms([alarm("changed", sequence=7)])
    assert told([published.enter(alarm("cleared")), published.enter(alarm("raised"))]) == [
        ("cleared", 8),
        ("raised", 9),
    ]


def test_a_retraction_repeats_the_end_that_was_already_said():
    assert PublishedAlarms([alarm("cleared")]).retract(alarm("raised"), NOON) == alarm("cleared")
    assert told([PublishedAlarms([]).retract(alarm("changed"), NOON)]) == [("cleared", 3)]


def test_an_alarm_in_force_is_never_forgotten():
    published = PublishedAlarms(
        [alarm(), *(alarm("cleared", id=f"a{index}") for index in range(2 * REMEMBERED))]
    )
    assert published.in_force == [alarm()]


def test_an_incident_ends_with_its_alarms_at_the_present_time():
    said = [alarm(incident="one"), incident(id="one"), alarm(id="kept", incident="two"), incident(id="two")]
    endings = PublishedAlarms(said).reconcile([said[2]], NOON + 500)
    assert [(change.id, change.state, change.time) for change in endings] == [
        ("low_damping-1", "cleared", NOON + 500),
        ("one", "cleared", NOON + 500),
    ]


def test_an_engine_whose_last_word_is_older_than_historys_says_it_again():
    (change,) = PublishedAlarms([alarm("changed", text="G2")]).reconcile([alarm(text="G1")], NOON)
    assert (change.state, change.sequence, change.text) == ("changed", 3, "G1")
