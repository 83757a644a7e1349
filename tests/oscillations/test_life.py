from typing import get_args

import pytest

from modewatch.oscillations.oscillation import TRANSITIONS, Event, Oscillation, Stage

EVENTS = {event for part in get_args(Event) for event in get_args(part)}


def reachable(stage):
    found = {stage}
    while more := {to for own in found for to in TRANSITIONS.get(own, {}).values()} - found:
        found |= more
    return found


def test_the_table_uses_every_stage_and_event_and_no_other():
    assert reachable("undecided") == set(get_args(Stage)) == {*TRANSITIONS, "gone"}
    assert {event for row in TRANSITIONS.values() for event in row} == EVENTS


@pytest.mark.parametrize("stage", TRANSITIONS)
def test_every_stage_can_come_to_an_end(stage):
    assert "gone" in reachable(stage)


@pytest.mark.parametrize(
    ("events", "stage"),
    [
        ("natural forced", "forced"),
        ("forced surely_natural", "natural"),
        ("forced natural doubtful", "forced"),
        ("natural doubtful", "undecided"),
        ("forced explained forced", "derived"),
        ("explained unexplained", "undecided"),
        ("natural faded", "gone"),
        ("forced faded forced faded", "ended"),
        ("forced faded forgotten", "gone"),
    ],
)
def test_a_life(events, stage):
    one = Oscillation()
    for event in [None, *events.split()]:
        one.take(event)
    assert one.stage == stage
