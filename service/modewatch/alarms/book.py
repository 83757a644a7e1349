"""Turns what the rules say holds now into alarm transitions."""

from dataclasses import dataclass, field
from zlib import crc32

from modewatch.detection.line import reach_hz
from modewatch.model.messages import Alarm, AlarmKind, Severity, SourceShare


@dataclass(frozen=True)
class Condition:
    """A rule gives it at each update for as long as its alarm should stand."""

    key: str
    """The same while it is the same cause. Fit for a topic."""
    kind: AlarmKind
    severity: Severity
    since: float
    text: str
    ending: str
    """The text for when it is cleared."""
    gist: str = ""
    """What the operator must hear of anew when it changes, besides severity, mode and source."""
    frequency_hz: float | None = None
    mode: str | None = None
    source: str | None = None
    ranking: list[SourceShare] = field(default_factory=list)


class Book:
    def __init__(self) -> None:
        self.standing: dict[str, tuple[Condition, Alarm]] = {}

    @property
    def alarms(self) -> list[Alarm]:
        return [alarm for _, alarm in self.standing.values()]

    def update(self, conditions: list[Condition], zone: str, time: float) -> list[Alarm]:
        """`conditions` are all that hold."""
        known = self.alarms
        before, self.standing, transitions = self.standing, {}, []
        for condition in conditions:
            said, alarm = before.pop(condition.key, (None, None))
            if said is None or alarm is None or _news(said) != _news(condition):
                alarm = Alarm(
                    zone=zone,
                    time=time,
                    id=alarm.id if alarm else f"{condition.key}-{abs(time):.0f}",
                    sequence=alarm.sequence + 1 if alarm else 1,
                    kind=condition.kind,
                    state="changed" if alarm else "raised",
                    severity=condition.severity,
                    since=alarm.since if alarm else round(condition.since, 3),
                    frequency_hz=condition.frequency_hz and round(condition.frequency_hz, 4),
                    mode=condition.mode,
                    source=condition.source,
                    ranking=condition.ranking,
                    text=condition.text,
                    incident=(alarm and alarm.incident) or _incident(condition, known, zone, time),
                )
                known.append(alarm)
                transitions.append(alarm)
            self.standing[condition.key] = condition, alarm
        for condition, alarm in before.values():
            change = {
                "time": time,
                "sequence": alarm.sequence + 1,
                "state": "cleared",
                "text": condition.ending,
            }
            transitions.append(alarm.model_copy(update=change))
        return transitions


def _news(condition: Condition) -> tuple[object, ...]:
    return condition.severity, condition.mode, condition.source, condition.gist


def _incident(condition: Condition, alarms: list[Alarm], zone: str, time: float) -> str:
    hz = condition.frequency_hz
    for alarm in alarms:
        if hz and alarm.frequency_hz and alarm.incident and abs(hz - alarm.frequency_hz) <= reach_hz(hz):
            return alarm.incident
    return f"{abs(time):.0f}-{crc32(f'{zone}/{condition.key}'.encode()):08x}"
