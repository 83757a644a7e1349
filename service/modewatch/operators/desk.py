"""What operators' actions do to a zone's incidents.

The actions are the record. An incident's `acknowledged_by` and `shelved_until` are worked out from them,
so a service that restarts, or a worker that takes a zone over, needs only the stored actions.

| action      | acknowledged | shelved |
| ----------- | ------------ | ------- |
| acknowledge | yes          |         |
| shelve      |              | yes     |
| unshelve    |              | no      |
| recall      | no           | no      |

The monitor itself recalls an incident that turns critical, or whose shelving runs out.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from modewatch.model.messages import Action, Incident
from modewatch.model.service_status import ZoneView

REMEMBERED = 1000  # incidents; far more than can be open at once
TURNED_CRITICAL = "It has turned critical."
TIME_IS_UP = "Its time on the shelf has run out."
TEST_IS_OVER = "TEST: the test of the routing is over."


@dataclass
class Handling:
    """The actions in force on one incident."""

    acknowledged: Action | None = None
    shelved: Action | None = None
    test: Action | None = None
    taken: set[str] = field(default_factory=set)
    """The ids of all its actions."""

    def take(self, action: Action) -> None:
        self.taken.add(action.id)
        match action.kind:
            case "acknowledge":
                self.acknowledged = action
            case "shelve":
                self.shelved = action
            case "unshelve":
                self.shelved = None
            case "recall":
                self.acknowledged = self.shelved = None
            case "test":
                self.test = action

    def lapse(self, incident: Incident, now: float) -> tuple[Action, str] | None:
        """The action that no longer holds, and why."""
        for action in (self.shelved, self.acknowledged):
            if action and action.severity == "warning" and incident.severity == "critical":
                return action, TURNED_CRITICAL
        if self.shelved and now >= (self.shelved.until or 0):
            return self.shelved, TIME_IS_UP
        return None


class IncidentDesk:
    """Has no clock of its own: `now` is the host's UNIX time, and `time` the zone's data's."""

    def __init__(self, past: Iterable[Action] = ()) -> None:
        self._handling: dict[str, Handling] = {}
        self._tests: set[str] = set()
        for action in past:
            self.take(action)

    def take(self, action: Action) -> bool:
        """False for a repeat, which changes nothing."""
        handling = self._handling.pop(action.incident, Handling())
        self._handling[action.incident] = handling  # now the newest
        if len(self._handling) > REMEMBERED:
            self._tests.discard(oldest := next(iter(self._handling)))
            del self._handling[oldest]
        if action.id in handling.taken:
            return False
        handling.take(action)
        if action.kind == "test":
            self._tests.add(action.incident)
        return True

    def is_testing(self, incident: Incident) -> bool:
        """Whether it is a test incident that the desk will end."""
        return incident.id in self._tests

    def marked(self, incident: Incident, now: float) -> Incident:
        """The incident with what holds for it now."""
        handling = self._handling.get(incident.id)
        if handling is None or handling.lapse(incident, now):
            handling = Handling()
        marks = {
            "acknowledged_by": handling.acknowledged and handling.acknowledged.by,
            "shelved_until": handling.shelved and handling.shelved.until,
        }
        return incident.model_copy(update=marks)

    def due(self, open: Mapping[str, Incident], time: float, now: float) -> list[Action | Incident]:
        """What must be published, given the open incidents as they last were."""
        news: list[Action | Incident] = []
        for incident in open.values():
            handling = self._handling.get(incident.id)
            if handling and (lapse := handling.lapse(incident, now)):
                news.append(recall := _recall(incident, *lapse, time, now))
                handling.take(recall)
            if (marked := self.marked(incident, now)) != incident:
                news.append(_next(marked, time, state="changed"))
        return [*news, *self._test_news(open, time, now)]

    def _test_news(self, open: Mapping[str, Incident], time: float, now: float) -> Iterator[Incident]:
        for id in list(self._tests):
            action = self._handling[id].test
            assert action
            if now >= (action.until or 0):
                self._tests.remove(id)
                if id in open:
                    yield _next(self.marked(open[id], now), time, state="cleared", text=TEST_IS_OVER)
            elif id not in open:
                yield self.marked(_test_incident(action, time), now)


def _next(incident: Incident, time: float, **changes: str) -> Incident:
    return incident.model_copy(
        update={"time": max(time, incident.time), "sequence": incident.sequence + 1, **changes}
    )


def _recall(incident: Incident, lapsed: Action, reason: str, time: float, now: float) -> Action:
    return Action(
        zone=incident.zone,
        time=max(time, incident.time),
        id=f"{lapsed.id}-recall",  # the same from a successor that repeats it
        incident=incident.id,
        kind="recall",
        by=None,
        at=now,
        severity=incident.severity,
        text=reason,
    )


def _test_incident(action: Action, time: float) -> Incident:
    return Incident(
        zone=action.zone,
        time=max(time, action.time),
        id=action.incident,
        sequence=1,
        state="raised",
        severity=action.severity,
        since=action.time,
        alarms=[],
        kind="high_amplitude",
        frequency_hz=None,
        test=True,
        text=f"TEST: {action.by} is testing the routing of incidents. Nothing has happened in the grid.",
    )


def zone_time(view: ZoneView) -> float | None:
    """The present on the data's clock. It runs on through a silence, so that an incident's age does too."""
    times = [message.time + (view.silent_s or 0) for message in (view.phasors, view.modes) if message]
    return max([*times, *([view.status.time] if view.status else [])], default=None)
