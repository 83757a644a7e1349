"""Turns what the rules say holds now into alarm transitions, and keeps those few."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from zlib import crc32

from modewatch.model.messages import Alarm, AlarmKind, Severity, SourceShare
from modewatch.oscillations.narrowband import reach_hz

MOST_OF_A_KIND = 4  # in force: an operator cannot act on more, and `modes` lists the rest
# An alarm that has cleared this often in an hour lingers, and the next cause of its kind takes it over.
CHATTER, CHATTER_S, LINGER_S = 3, 3600.0, 1800.0
# After so many changes, an alarm's next must wait, unless it has turned critical or been given a source.
FREE_CHANGES, CALM_S = 3, 150.0
CONFIRM_S = {"data_loss": 30.0}  # of data in which an inherited alarm must be confirmed, else a whole window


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
    """What the operator must hear of anew when it changes, besides severity, frequency, mode and source."""
    over: bool = False
    """It has been shown not to hold, so an alarm for it ends at once."""
    frequency_hz: float | None = None
    mode: str | None = None
    source: str | None = None
    source_terminal: str | None = None
    ranking: list[SourceShare] = field(default_factory=list)
    amplitude: float | None = None
    unit: str | None = None
    channel: str | None = None


@dataclass(frozen=True)
class Standing:
    """An alarm in force."""

    alarm: Alarm
    """Its last transition."""
    condition: Condition
    """As it was last given."""
    spare_s: float | None = None
    """While no rule gives it: the seconds of data for which it still stands."""
    inherited: bool = False


class ActiveAlarms:
    """The alarms in force. One is never cleared merely because the monitor has forgotten its cause."""

    def __init__(self) -> None:
        self.standing: list[Standing] = []
        self.cleared: list[tuple[str, float]] = []
        """The kind and time of each recent clearing."""

    @property
    def alarms(self) -> list[Alarm]:
        return [one.alarm for one in self.standing]

    @property
    def current(self) -> list[Alarm]:
        """With their present figures and text."""
        return [one.alarm.model_copy(update=_figures(one.condition)) for one in self.standing]

    def inherit(self, alarms: Iterable[Alarm], window_s: float) -> None:
        """Keeps alarms that were published before, until the data confirms them or has long not."""
        ending = "Since the monitor was restarted, the data has not confirmed this alarm, so it is withdrawn."
        for alarm in alarms:
            if alarm.state != "cleared" and alarm.id not in [own.id for own in self.alarms]:
                figures = {name: getattr(alarm, name) for name in _FIGURES}
                condition = Condition(alarm.id, alarm.kind, since=alarm.since, ending=ending, **figures)
                incident = alarm.incident or self._incident(condition, alarm.zone, alarm.since)
                alarm = alarm.model_copy(update={"incident": incident})
                self.standing.append(Standing(alarm, condition, CONFIRM_S.get(alarm.kind, window_s), True))

    def update(self, conditions: list[Condition], zone: str, time: float, seen_s: float) -> list[Alarm]:
        """`conditions` are all that hold, the weightiest first. `seen_s` is the data since the last call."""
        self.cleared = [(kind, at) for kind, at in self.cleared if 0 <= time - at < CHATTER_S]
        over = {condition.key: condition for condition in conditions if condition.over}
        holding, crowded_out = self._fewest([condition for condition in conditions if not condition.over])
        keys = {condition.key for condition in holding}
        left = [one for one in self.standing if one.condition.key not in keys]
        kept, transitions = list[Standing](), list[Alarm]()
        for condition in holding:
            one = next((one for one in self.standing if one.condition.key == condition.key), None)
            if one is None and (one := self._heir(condition, left, crowded_out)):
                left.remove(one)
            if one is None and self._is_one_too_many(condition):
                continue
            alarm = one.alarm if one else self._raised(condition, zone, time, kept)
            if one and _is_news(condition, one) and _may_tell(condition, one, time):
                change = {"time": time, "sequence": alarm.sequence + 1, "state": "changed"}
                alarm = alarm.model_copy(update=change | _figures(condition))
            elif one:
                condition = replace(condition, gist=one.condition.gist)  # as it was told
            transitions += [] if one and alarm is one.alarm else [alarm]
            kept.append(Standing(alarm, condition))
        for one in left:
            lingers_s = LINGER_S if self._chatters(one.alarm.kind) else 0.0
            spare_s = lingers_s if one.spare_s is None else one.spare_s - seen_s
            if spare_s > 0 and one.condition.key not in over:
                kept.append(replace(one, spare_s=spare_s))
                continue
            text = over.get(one.condition.key, one.condition).ending
            change = {"time": time, "sequence": one.alarm.sequence + 1, "state": "cleared", "text": text}
            transitions.append(one.alarm.model_copy(update=change))
            self.cleared.append((one.alarm.kind, time))
        self.standing = kept
        return transitions

    def _fewest(self, conditions: list[Condition]) -> tuple[list[Condition], set[str]]:
        """Those that get an alarm, and the keys of the rest. Only a critical one displaces another."""
        known = {one.condition.key for one in self.standing}
        chosen: list[Condition] = []
        for one in sorted(conditions, key=lambda c: (c.severity != "critical", c.key not in known)):
            chosen += [one] * (sum(own.kind == one.kind for own in chosen) < MOST_OF_A_KIND)
        return [c for c in conditions if c in chosen], {c.key for c in conditions if c not in chosen}

    def _chatters(self, kind: str) -> bool:
        return sum(own == kind for own, _ in self.cleared) >= CHATTER

    def _is_one_too_many(self, condition: Condition) -> bool:
        """While a kind chatters, one alarm of it speaks for all new causes that are no worse."""
        kin = {one.alarm.severity for one in self.standing if one.alarm.kind == condition.kind}
        return self._chatters(condition.kind) and bool(kin & {"critical", condition.severity})

    def _heir(self, condition: Condition, left: list[Standing], crowded_out: set[str]) -> Standing | None:
        """An alarm without a cause that this one takes over: at its frequency, or any if there are many."""
        kin = [one for one in left if one.alarm.kind == condition.kind]
        near = [one for one in kin if _is_near(one.alarm.frequency_hz, condition.frequency_hz)]
        chatters = self._chatters(condition.kind)
        spare = [one for one in kin if one.condition.key in crowded_out or (chatters and not one.inherited)]
        return next(iter(near + spare), None)

    def _raised(self, condition: Condition, zone: str, time: float, others: list[Standing]) -> Alarm:
        return Alarm(
            zone=zone,
            time=time,
            id=f"{condition.key}-{abs(time):.0f}" + ("" if zone == "default" else f"-{_code(zone)}"),
            sequence=1,
            kind=condition.kind,
            state="raised",
            since=round(condition.since, 3),
            incident=self._incident(condition, zone, time, others),
            **_figures(condition),
        )

    def _incident(self, condition: Condition, zone: str, time: float, others: Iterable[Standing] = ()) -> str:
        """Alarms about one frequency are about one event."""
        for one in [*self.standing, *others]:
            if one.alarm.incident and _is_near(one.condition.frequency_hz, condition.frequency_hz):
                return one.alarm.incident
        return f"{abs(time):.0f}-{_code(f'{zone}/{condition.key}')}"


_FIGURES = (
    *("severity", "text", "frequency_hz", "mode", "source", "source_terminal", "ranking"),
    *("amplitude", "unit", "channel"),
)


def _figures(condition: Condition) -> dict:
    return {name: getattr(condition, name) for name in _FIGURES}


def _is_news(condition: Condition, one: Standing) -> bool:
    told, moved = one.alarm, not _is_near(one.alarm.frequency_hz, condition.frequency_hz)
    same = (told.severity, told.mode, told.source) == (condition.severity, condition.mode, condition.source)
    return moved or not same or condition.gist != one.condition.gist


def _may_tell(condition: Condition, one: Standing, time: float) -> bool:
    worse = condition.severity == "critical" != one.alarm.severity
    located = bool(condition.source and not one.alarm.source)
    calm = one.alarm.sequence <= FREE_CHANGES or abs(time - one.alarm.time) >= CALM_S
    return worse or located or calm or condition.kind == "data_loss"


def _is_near(first_hz: float | None, second_hz: float | None) -> bool:
    if first_hz is None or second_hz is None:
        return first_hz is second_hz
    return abs(first_hz - second_hz) <= reach_hz(first_hz)


def _code(text: str) -> str:
    return f"{crc32(text.encode()):08x}"
