"""Tests that an operator has announced, such as probing or a brake, and what they do to an incident.

A swing's incident that is raised in a test's band and time is marked as that test's, for good. It lies on the
shelf for as long as it is a warning in that band and the test goes on. After that it is like any other.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from modewatch.model.messages import Action, Incident

RINGING_OUT_S = 120.0  # after a test, for its swing to die away and its alarms to clear
OUTLASTED = "It has outlasted the announced test, or left its band."


class AnnouncedTests:
    """A zone's. A later announcement of the same test replaces the earlier, which is how one is ended."""

    def __init__(self, actions: Iterable[Action] = ()) -> None:
        self._tests: dict[str, Action] = {}
        for action in actions:
            self.take(action)

    def take(self, action: Action) -> None:
        if action.kind == "announce":
            self._tests[action.incident] = action
            self._tests = {id: own for id, own in self._tests.items() if quiet_until(own) > action.at}

    def not_over(self, now: float) -> list[Action]:
        return [test for test in self._tests.values() if (test.until or 0) > now]

    def covering(self, incident: Incident, now: float) -> Action | None:
        """The one that goes on longest."""
        hz = incident.frequency_hz
        covering = [
            test
            for test in self._tests.values()
            if hz and test.band_hz and test.band_hz[0] <= hz <= test.band_hz[1]
            if (test.begins or 0) <= now < quiet_until(test) and (test.begins or 0) < (test.until or 0)
        ]
        return max(covering, key=quiet_until, default=None)


def quiet_until(test: Action) -> float:
    return (test.until or 0) + RINGING_OUT_S


def label(test: Action) -> str:
    return f"{test.text} (announced by {test.by})"


@dataclass
class Excuse:
    """What a test does for one of its incidents."""

    label: str
    test: Action | None = None
    """The one that keeps it on the shelf just now."""
    is_spent: bool = False
    reason: str | None = None
    """Why it has come off the shelf."""

    def end(self, reason: str | None) -> None:
        if not self.is_spent:
            self.test, self.is_spent, self.reason = None, True, reason
