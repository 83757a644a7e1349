"""Turns what the rules say holds now into alarm transitions, and keeps those few."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple
from zlib import crc32

from modewatch.model.messages import (
    Alarm,
    AlarmKind,
    Move,
    Outcome,
    Severity,
    SourceShare,
    SwingSize,
    Transition,
)
from modewatch.oscillations.narrowband import is_near

MOST_OF_A_KIND = 4  # in force at one severity: an operator cannot act on more, and `modes` lists the rest
# When one cause has come and gone this often in an hour, its next alarm lingers, so as to cover its returns.
CHATTER, CHATTER_S, LINGER_S = 3, 3600.0, 1800.0
# After so many changes, an alarm's next must wait, unless it has turned critical or been given a source.
FREE_CHANGES, CALM_S = 3, 150.0
CONFIRM_S = {"data_loss": 30.0}  # of data in which an inherited alarm must be confirmed, else a whole window
GONE = "gone"  # the gist of an alarm that lingers


class Cause(NamedTuple):
    """What makes one physical event differ from another."""

    frequency_hz: float | None
    place: str | None
    """None while it is not known."""

    def may_be(self, other: "Cause") -> bool:
        if self.place and other.place and self.place != other.place:
            return False
        if self.frequency_hz is None or other.frequency_hz is None:
            return self.frequency_hz is other.frequency_hz
        return is_near(self.frequency_hz, other.frequency_hz)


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
    relief: list[Move] = field(default_factory=list)
    outcome: Outcome | None = None
    sizes: list[SwingSize] = field(default_factory=list)
    place: str | None = None
    """The last source that was named, where there is none now."""

    @property
    def cause(self) -> Cause:
        """Without a frequency, the gist tells the place: it lists the stations."""
        return Cause(self.frequency_hz, self.gist if self.frequency_hz is None else self.source or self.place)


@dataclass(frozen=True)
class Standing:
    """An alarm in force."""

    alarm: Alarm
    """Its last transition."""
    condition: Condition
    """As it was last given."""
    told_gist: str = ""
    spare_s: float | None = None
    """While no rule gives it: the seconds of data for which it still stands."""
    inherited: bool = False

    @property
    def lingers(self) -> bool:
        return self.spare_s is not None and not self.inherited

    @property
    def present(self) -> Condition:
        """What there is to say of it now."""
        if not self.lingers:
            return self.condition
        stays = f"It keeps coming back, so its alarm stays for {LINGER_S / 60:.0f} minutes."
        text = f"{self.condition.ending} {stays}"
        return replace(self.condition, severity="warning", text=text, gist=GONE, relief=[])


class ActiveAlarms:
    """The alarms in force. None is ever cleared merely because the monitor has forgotten its cause."""

    def __init__(self) -> None:
        self.standing: list[Standing] = []
        self.cleared: list[tuple[str, Cause, float]] = []
        """The kind, cause and time of each recent clearing."""

    @property
    def alarms(self) -> list[Alarm]:
        return [standing.alarm for standing in self.standing]

    @property
    def current(self) -> list[Alarm]:
        """With their present figures and text."""
        return [standing.alarm.model_copy(update=_figures(standing.present)) for standing in self.standing]

    def inherit(self, alarms: Iterable[Alarm], window_s: float) -> None:
        """Keeps alarms that were published before, until the data confirms them or has long not."""
        ending = "Since the monitor was restarted, the data has not confirmed this alarm, so it is withdrawn."
        for alarm in alarms:
            if alarm.state != "cleared" and alarm.id not in [own.id for own in self.alarms]:
                figures = {name: getattr(alarm, name) for name in _FIGURES}
                condition = Condition(alarm.id, alarm.kind, since=alarm.since, ending=ending, **figures)
                incident = alarm.incident or _incident(condition, alarm.zone, alarm.since, self.standing)
                alarm = alarm.model_copy(update={"incident": incident})
                spare_s = CONFIRM_S.get(alarm.kind, window_s)
                self.standing.append(Standing(alarm, condition, spare_s=spare_s, inherited=True))

    def update(self, conditions: list[Condition], zone: str, time: float, seen_s: float) -> list[Alarm]:
        """`conditions` are all that hold, the weightiest first. `seen_s` is the data since the last call."""
        self.cleared = [clearing for clearing in self.cleared if 0 <= time - clearing[2] < CHATTER_S]
        holding = {condition.key: condition for condition in conditions if not condition.over}
        over = {condition.key: condition for condition in conditions if condition.over}
        kept, left, transitions = list[Standing](), list[Standing](), list[Alarm]()
        for standing in self.standing:
            if standing.spare_s is None and standing.condition.key in holding:
                kept.append(replace(standing, condition=holding.pop(standing.condition.key)))
            else:
                left.append(standing)
        for condition in holding.values():
            if heir := next((standing for standing in left if _is_heir(standing, condition)), None):
                left.remove(heir)
                kept.append(
                    Standing(heir.alarm, condition, condition.gist if heir.inherited else heir.told_gist)
                )
            elif _has_room(condition, kept):
                transitions.append(alarm := _raised(condition, zone, time, kept + left))
                kept.append(Standing(alarm, condition, condition.gist))
        cleared = []
        for standing in left:
            spare_s = (
                self._lingers_s(standing.condition) if standing.spare_s is None else standing.spare_s - seen_s
            )
            is_replaced = any(own.condition.key == standing.condition.key for own in kept)
            if spare_s > 0 and standing.condition.key not in over and not is_replaced:
                kept.append(replace(standing, spare_s=spare_s))
                continue
            ending = over.get(standing.condition.key, standing.condition).ending
            figures: dict = {"text": ending, "relief": [], "outcome": standing.condition.outcome}
            cleared.append(_next(standing.alarm, "cleared", time, figures))
            self.cleared.append((standing.alarm.kind, standing.condition.cause, time))
        self.standing = []
        for standing in kept:
            if _has_news(standing) and _may_tell(standing, time):
                transitions.append(
                    alarm := _next(standing.alarm, "changed", time, _figures(standing.present))
                )
                standing = replace(standing, alarm=alarm, told_gist=standing.present.gist)
            self.standing.append(standing)
        return transitions + cleared

    def _lingers_s(self, condition: Condition) -> float:
        returns = sum(
            kind == condition.kind and cause.may_be(condition.cause) for kind, cause, _ in self.cleared
        )
        return LINGER_S if returns >= CHATTER else 0.0


_FIGURES = (
    *("severity", "text", "frequency_hz", "mode", "source", "source_terminal", "ranking"),
    *("amplitude", "unit", "channel", "sizes", "relief", "outcome"),
)


def _figures(condition: Condition) -> dict:
    return {name: getattr(condition, name) for name in _FIGURES}


def _is_heir(standing: Standing, condition: Condition) -> bool:
    return standing.alarm.kind == condition.kind and standing.condition.cause.may_be(condition.cause)


def _has_room(condition: Condition, others: list[Standing]) -> bool:
    alike = [(other.condition.kind, other.condition.severity) for other in others if not other.lingers]
    return alike.count((condition.kind, condition.severity)) < MOST_OF_A_KIND


def _raised(condition: Condition, zone: str, time: float, others: list[Standing]) -> Alarm:
    return Alarm(
        zone=zone,
        time=time,
        id=f"{condition.key}-{abs(time):.0f}" + ("" if zone == "default" else f"-{_code(zone)}"),
        sequence=1,
        kind=condition.kind,
        state="raised",
        since=round(condition.since, 3),
        incident=_incident(condition, zone, time, others),
        **_figures(condition),
    )


def _next(alarm: Alarm, state: Transition, time: float, figures: dict) -> Alarm:
    return alarm.model_copy(update={"time": time, "sequence": alarm.sequence + 1, "state": state} | figures)


def _incident(condition: Condition, zone: str, time: float, others: list[Standing]) -> str:
    """Alarms about one frequency and one place are about one event.

    A swing's frequency may stray while its size dips, so the one last told counts too.
    """
    for other in others if condition.frequency_hz else ():
        causes = other.condition.cause, other.condition.cause._replace(frequency_hz=other.alarm.frequency_hz)
        if other.alarm.incident and any(cause.may_be(condition.cause) for cause in causes):
            return other.alarm.incident
    return f"{abs(time):.0f}-{_code(f'{zone}/{condition.key}')}"


def _has_news(standing: Standing) -> bool:
    told, now = standing.alarm, standing.present
    same = (told.severity, told.mode, told.source) == (now.severity, now.mode, now.source)
    moved = not Cause(told.frequency_hz, None).may_be(now.cause)
    return moved or not same or now.gist != standing.told_gist


def _may_tell(standing: Standing, time: float) -> bool:
    told, now = standing.alarm, standing.present
    worse = now.severity == "critical" != told.severity
    located = bool(now.source and not told.source)
    calm = told.sequence <= FREE_CHANGES or abs(time - told.time) >= CALM_S
    return worse or located or calm or now.frequency_hz is None


def _code(text: str) -> str:
    return f"{crc32(text.encode()):08x}"
