"""One incident for the alarms of one physical event."""

import re
from collections.abc import Iterable
from typing import get_args

from modewatch.alarms.procedures import procedures
from modewatch.model.messages import Alarm, AlarmKind, Incident
from modewatch.model.settings.zone import ZoneSettings

SAYS_MOST = get_args(AlarmKind)
FIGURES = {
    "kind",
    "frequency_hz",
    "amplitude",
    "unit",
    "channel",
    "sizes",
    "source",
    "source_terminal",
    "text",
}
# Between the transitions of its alarms, an incident is published again the sooner the more it has changed.
LEAP = 1.5  # a swing that has grown or shrunk by this factor is published at once
RESIZED = 1.1  # more than a steady swing's size wavers; this, or a new wording, is published after PAUSE_S
PAUSE_S = 10.0
# Any other figure waits this long, or this share of the incident's age: a week of wavering is 160 messages.
WAIT_S, WAIT_OF_AGE = 30.0, 0.05


class Incidents:
    """The open incidents, each as it was last published."""

    def __init__(self) -> None:
        self.open: dict[str, Incident] = {}

    def update(
        self,
        standing: list[Alarm],
        transitions: list[Alarm],
        time: float,
        stations_lost: Iterable[str] = (),
        settings: ZoneSettings | None = None,
    ) -> list[Incident]:
        """`standing` are the alarms in force with their present figures, after these `transitions`.

        `stations_lost` are those that an alarm of data loss is about.
        """
        members: dict[str, list[Alarm]] = {}
        for alarm in standing:
            members.setdefault(alarm.incident or alarm.id, []).append(alarm)
        touched = {alarm.incident or alarm.id: alarm for alarm in transitions}
        before, self.open, changes = self.open, {}, []
        for id, alarms in members.items():
            told = before.pop(id, None)
            incident = _incident(id, alarms, told, time, stations_lost)
            if settings and settings.procedures:
                fitting = procedures(alarms, stations_lost, settings)
                incident = incident.model_copy(update={"procedures": fitting})
            if told is None or id in touched or _is_news(told, incident):
                changes.append(told := incident)
            self.open[id] = told
        for id, told in before.items():
            ending = {"time": time, "sequence": told.sequence + 1, "state": "cleared", "relief": []}
            changes.append(told.model_copy(update=ending | {"text": touched.get(id, told).text}))
        return changes


def _incident(
    id: str, alarms: list[Alarm], told: Incident | None, time: float, stations_lost: Iterable[str]
) -> Incident:
    leader = min(alarms, key=lambda alarm: SAYS_MOST.index(alarm.kind))
    return Incident(
        zone=leader.zone,
        time=time,
        id=id,
        sequence=told.sequence + 1 if told else 1,
        state="changed" if told else "raised",
        severity="critical" if any(alarm.severity == "critical" for alarm in alarms) else "warning",
        since=min([alarm.since for alarm in alarms] + ([told.since] if told else [])),
        alarms=list(dict.fromkeys([*(told.alarms if told else []), *(alarm.id for alarm in alarms)])),
        stations_lost=sorted(stations_lost) if leader.kind == "data_loss" else None,
        relief=leader.relief,
        outcome=leader.outcome,
        **leader.model_dump(include=FIGURES),
    )


def _is_news(told: Incident, now: Incident) -> bool:
    factor, waited_s = _size_factor(told, now), abs(now.time - told.time)
    if factor >= LEAP or (now.severity, now.stations_lost) != (told.severity, told.stations_lost):
        return True
    if now.procedures != told.procedures:
        return True
    is_resized = factor >= RESIZED and now.kind != "low_damping"  # a weak mode's size always wanders
    if is_resized or _wording(now.text) != _wording(told.text):
        return waited_s >= PAUSE_S
    return now.text != told.text and waited_s >= max(WAIT_S, WAIT_OF_AGE * (now.time - now.since))


def _size_factor(told: Incident, now: Incident) -> float:
    """The larger size over the smaller, or 1 if they cannot be compared."""
    if not (told.amplitude and now.amplitude and told.unit == now.unit):
        return 1.0
    return max(now.amplitude / told.amplitude, told.amplitude / now.amplitude)


def _wording(text: str) -> str:
    """Without its figures.

    >>> _wording("12 MW in G1.p, at -0.5 %")
    ' MW in G1.p, at  %'
    """
    return re.sub(r"(?<![\w.])-?\d[\d.]*", "", text)
