"""What operators' actions do to a zone's incidents. `handling` has the states and the rules.

The actions are the record. An incident's marks, such as `acknowledged_by`, are worked out from them, so a
service that restarts, or a worker that takes a zone over, needs only those and the incidents' last messages.
"""

from collections.abc import Iterable, Iterator, Mapping

from modewatch.model.messages import Action, Alarm, Incident
from modewatch.model.service_status import ZoneView
from modewatch.operators.announced import AnnouncedTests, Excuse
from modewatch.operators.handling import NEW, Handling

REMEMBERED = 1000  # incidents; far more than can be open at once
TEST_IS_OVER = "TEST: the test of the routing is over."


class IncidentDesk:
    """Has no clock of its own: `now` is the host's UNIX time, and `time` the zone's data's."""

    def __init__(self, past: Iterable[Action] = (), in_force: Iterable[Alarm | Incident] = ()) -> None:
        """`in_force` is what was last published before this start."""
        self._handling: dict[str, Handling] = {}
        self._tests: set[str] = set()
        self._announced = AnnouncedTests()
        for action in past:
            self.take(action)
        for incident in in_force:
            if isinstance(incident, Incident):
                self._resume(incident)

    def _resume(self, incident: Incident) -> None:
        """Takes up what the actions do not say: the note, an easing, and a recall that was never stored."""
        handling = self._handling_of(incident.id)
        if handling.note[0] is None:
            handling.note = incident.note, incident.note_by
        if handling.state is not NEW:
            handling.recall_due = incident.recalled
        handling.is_known = True
        if incident.announced_test:
            is_spent = incident.shelved_until is None
            reason = incident.recalled if handling.state is NEW else None
            handling.excuse = Excuse(incident.announced_test, None, is_spent, reason)
        handling.follow(incident, now=0)  # a shelving that has run out is found at the first tick

    def take(self, action: Action) -> bool:
        """False for a repeat, which changes nothing."""
        handling = self._handling_of(action.incident)
        if action.id in handling.taken:
            return False
        handling.take(action)
        self._announced.take(action)
        if action.kind == "test":
            self._tests.add(action.incident)
        return True

    def _handling_of(self, incident_id: str) -> Handling:
        handling = self._handling.pop(incident_id, None) or Handling()
        self._handling[incident_id] = handling  # now the newest
        if len(self._handling) > REMEMBERED:
            self._tests.discard(oldest := next(iter(self._handling)))
            del self._handling[oldest]
        return handling

    def is_testing(self, incident: Incident) -> bool:
        """Whether it is a test incident that the desk will end."""
        return incident.id in self._tests

    def marked(self, incident: Incident, now: float) -> Incident:
        """The incident with what holds for it now. Every change of an incident must pass through here."""
        handling = self._handling_of(incident.id)
        if incident.state != "cleared":
            handling.heed(self._announced.covering(incident, now), incident, now)
            handling.follow(incident, now)
        return incident.model_copy(update=handling.marks)

    def due(self, open: Mapping[str, Incident], time: float, now: float) -> list[Action | Incident]:
        """What must be published, given the open incidents as they last were."""
        news: list[Action | Incident] = []
        for incident in open.values():
            marked, handling = self.marked(incident, now), self._handling[incident.id]
            if handling.recall_due:
                news.append(recall := _recall(incident, handling, time, now))
                handling.take(recall)
            if marked != incident:
                news.append(_next(marked, time, state="changed"))
        return [*news, *self._test_news(open, time, now)]

    def _test_news(self, open: Mapping[str, Incident], time: float, now: float) -> Iterator[Incident]:
        for id in list(self._tests):
            action = self._handling[id].latest["test"]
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


def _recall(incident: Incident, handling: Handling, time: float, now: float) -> Action:
    return Action(
        zone=incident.zone,
        time=max(time, incident.time),
        id=handling.recall_id,
        incident=incident.id,
        kind="recall",
        by=None,
        at=now,
        severity=incident.severity,
        amplitude=incident.amplitude,
        unit=incident.unit,
        text=handling.recall_due or "",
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
