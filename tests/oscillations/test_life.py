from typing import get_args

import pytest

from modewatch.oscillations.oscillation import TRANSITIONS, Event, Oscillation, Stage

EVENTS = set(get_args(Event))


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
        ("forced natural", "natural"),
        ("forced explained forced", "derived"),
        ("explained unexplained", "undecided"),
        ("natural faded", "died"),
        ("forced forgotten", "forced"),
        ("forced faded forced faded", "ended"),
        ("forced faded forgotten", "gone"),
    ],
)
def test_a_life(events, stage):
    oscillation = Oscillation(0.6, "A.freq")
    for event in events.split():
        oscillation = oscillation.after(event)
    assert oscillation.stage == stage
