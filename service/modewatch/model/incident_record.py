"""An incident as a whole, from its beginning to its end. None of this is published on the bus."""

from collections.abc import Sequence
from functools import reduce
from typing import Literal, Self, TypeVar

from modewatch.model.messages import (
    Action,
    Alarm,
    AlarmKind,
    Incident,
    Mode,
    Record,
    Severity,
    SustainedSwing,
    ZoneMessage,
)
from modewatch.model.settings.zone import ZoneSettings

CAUSES = ("forced_oscillation", "low_damping")  # the other kinds say how large a swing is, and not why
_USUAL = ZoneSettings()
# The size that matters in each unit, by which sizes in different channels compare.
LEAST: dict[str | None, float] = {
    "mHz": _USUAL.size_mhz.least,
    "MW": _USUAL.size_mw.least,
    "Mvar": _USUAL.size_mw.least,
    "%": _USUAL.size_voltage_pct.least,
}

Change = TypeVar("Change", Alarm, Incident)


class IncidentEvidence(ZoneMessage):
    """What the monitor knew at one moment of the oscillation that an incident is about."""

    type: Literal["evidence"] = "evidence"
    incident: str
    swing: SustainedSwing | None
    mode: Mode | None


class IncidentSummary(Record):
    """An incident in one line of a list."""

    id: str
    zone: str
    since: float
    ended: float | None
    """Null while it is open."""
    severity: Severity
    """The worst that it had."""
    kind: AlarmKind
    frequency_hz: float | None
    amplitude: float | None
    unit: str | None
    channel: str | None
    source: str | None
    source_terminal: str | None
    acknowledged_by: str | None = None
    test: bool = False
    text: str

    @classmethod
    def of(cls, changes: Sequence[Incident]) -> Self:
        """The figures and the text are from when it said the most, since a fading swing says ever less."""
        last = changes[-1]
        fullest = reduce(fuller, changes)
        whole = {
            "since": min(change.since for change in changes),
            "ended": last.time if last.state == "cleared" else None,
            "severity": "critical" if any(one.severity == "critical" for one in changes) else "warning",
            "acknowledged_by": next((by for one in reversed(changes) if (by := one.acknowledged_by)), None),
        }
        return cls.model_validate(fullest.model_dump() | whole)


def fullness(change: Alarm | Incident) -> tuple[bool, ...]:
    """Ranks what was said: a cause says more than a size, and a source more than none."""
    return (
        change.state != "cleared",
        change.kind in CAUSES,
        # A weak mode is the whole grid's, and a station may stand out only as it recovers.
        change.source is not None and change.kind != "low_damping",
        change.severity == "critical",
    )


def fuller(earlier: Change, later: Change) -> Change:
    """Which of two says more of the event. A new verdict on its cause replaces the old, however grave."""
    if later.state != "cleared" and later.kind in CAUSES and later.kind != earlier.kind:
        return later
    if fullness(earlier) != fullness(later):
        return max(earlier, later, key=fullness)
    if earlier.unit != later.unit and not (earlier.unit in LEAST and later.unit in LEAST):
        return later
    return earlier if _weight(later) < _weight(earlier) else later


def _weight(change: Alarm | Incident) -> float:
    return (change.amplitude or 0) / LEAST.get(change.unit, 1)


class IncidentRecord(Record):
    """All that history has of one incident, each list oldest first."""

    changes: list[Incident]
    alarms: list[Alarm] = []
    actions: list[Action] = []
    evidence: list[IncidentEvidence] = []

    @property
    def summary(self) -> IncidentSummary:
        return IncidentSummary.of(self.changes)

    @property
    def best_evidence(self) -> IncidentEvidence | None:
        """The latest from while the swing had half its largest size, or else that of the weakest damping."""
        swings = [(one, one.swing) for one in self.evidence if one.swing]
        if swings:
            largest = {
                swing.unit: swing.amplitude for _, swing in sorted(swings, key=lambda x: x[1].amplitude)
            }
            return next(one for one, swing in reversed(swings) if swing.amplitude >= largest[swing.unit] / 2)
        modes = [(one, one.mode) for one in self.evidence if one.mode]
        return min(modes, key=lambda pair: pair[1].damping_ci_pct[1])[0] if modes else None
