"""One incident for the alarms of one physical event."""

from modewatch.model.messages import Alarm, Incident

# Which alarm speaks for an incident: one that gives the cause says more than one that gives the size.
SAYS_MOST = ("forced_oscillation", "low_damping", "high_amplitude", "data_loss")
RESIZED = 1.5  # a swing that has grown or shrunk by this factor is news to the operator
FIGURES = {"kind", "frequency_hz", "amplitude", "unit", "channel", "source", "source_terminal", "text"}


class Incidents:
    """The open incidents, each as it was last published."""

    def __init__(self) -> None:
        self.open: dict[str, Incident] = {}

    def update(self, standing: list[Alarm], transitions: list[Alarm], time: float) -> list[Incident]:
        """`standing` are the alarms in force with their present figures, after these `transitions`."""
        members: dict[str, list[Alarm]] = {}
        for alarm in standing:
            members.setdefault(alarm.incident or alarm.id, []).append(alarm)
        touched = {alarm.incident or alarm.id: alarm for alarm in transitions}
        before, self.open, changes = self.open, {}, []
        for id, alarms in members.items():
            told = before.pop(id, None)
            incident = _incident(id, alarms, told, time)
            if told is None or id in touched or _resized(told, incident):
                changes.append(told := incident)
            self.open[id] = told
        for id, told in before.items():
            ending = {"time": time, "sequence": told.sequence + 1, "state": "cleared"}
            changes.append(told.model_copy(update=ending | {"text": touched.get(id, told).text}))
        return changes


def _incident(id: str, alarms: list[Alarm], told: Incident | None, time: float) -> Incident:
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
        **leader.model_dump(include=FIGURES),
    )


def _resized(told: Incident, now: Incident) -> bool:
    if not (told.amplitude and now.amplitude and told.unit == now.unit):
        return False
    return not 1 / RESIZED < now.amplitude / told.amplitude < RESIZED
