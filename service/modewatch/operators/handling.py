"""How one incident is handled: its states, after ISA-18.2, and what calls an operator back to it.

An open incident is new (ISA-18.2 says unacknowledged), acknowledged, shelved, or both. Operators move it on
by their actions. The monitor moves it only back to new, by a `recall`: when its time on the shelf has run
out, or when it is worse than what the operator saw. An incident that is over has no state, and needs no
acknowledgement.
"""

from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Self

from modewatch.model.messages import Action, Incident, Severity
from modewatch.operators.announced import OUTLASTED, Excuse, label, quiet_until


class State(StrEnum):
    NEW = "new"
    ACKNOWLEDGED = "acknowledged"
    SHELVED = "shelved"
    BOTH = "acknowledged and shelved"


NEW, ACKNOWLEDGED, SHELVED, BOTH = State
# fmt: off
TRANSITIONS = {
    NEW:          {"acknowledge": ACKNOWLEDGED, "shelve": SHELVED, "unshelve": NEW,          "recall": NEW},
    ACKNOWLEDGED: {"acknowledge": ACKNOWLEDGED, "shelve": BOTH,    "unshelve": ACKNOWLEDGED, "recall": NEW},
    SHELVED:      {"acknowledge": BOTH,         "shelve": SHELVED, "unshelve": NEW,          "recall": NEW},
    BOTH:         {"acknowledge": BOTH,         "shelve": BOTH,    "unshelve": ACKNOWLEDGED, "recall": NEW},
}
# fmt: on

GROWN = 1.5  # times the size that the operator saw; a steady swing wavers by far less
MOST_NAMED = 3  # stations, in a reason
TURNED_CRITICAL = "It has turned critical."
TIME_IS_UP = "Its time on the shelf has run out."


@dataclass
class Seen:
    """How bad an incident was when an operator last acknowledged or shelved it."""

    severity: Severity
    sizes: dict[str | None, float]
    """By unit, since sizes in different units do not compare."""
    stations_lost: list[str] | None
    heights: dict[str | None, float] = field(default_factory=dict)
    """The largest sizes that it had had by then."""

    @classmethod
    def of(cls, seen: Action | Incident) -> Self:
        return cls(seen.severity, {seen.unit: seen.amplitude} if seen.amplitude else {}, seen.stations_lost)

    def worsening(self, incident: Incident) -> str | None:
        """In what way the incident is worse than this, if it is."""
        if (self.severity, incident.severity) == ("warning", "critical"):
            return TURNED_CRITICAL
        size, seen_size = incident.amplitude, self.sizes.get(incident.unit)
        # Random loads drive a weak mode, so its size wanders tenfold though nothing changes.
        usual = self.heights.get(incident.unit, 0) if incident.kind == "low_damping" else 0
        if size and seen_size and size >= GROWN * max(seen_size, usual):
            sizes = f"from {_rounded(seen_size)} to {_rounded(size)} {incident.unit or ''}"
            return f"It grew {sizes.rstrip()}."
        if self.stations_lost is None:
            return None
        if more := sorted(set(incident.stations_lost or ()) - set(self.stations_lost)):
            rest = f" and {len(more) - MOST_NAMED} more" if len(more) > MOST_NAMED else ""
            return f"It spread to {', '.join(more[:MOST_NAMED])}{rest}."
        return None

    def followed_by(self, incident: Incident) -> "Seen":
        """What to compare with from now on, after an incident that is no worse.

        One that has eased to a warning counts as seen at that, so that it calls again if it returns.
        A size in another unit, or a first list of stations, counts as seen when it first shows.
        An action that was stored without any size holds at every size.
        """
        now = Seen.of(incident)
        sizes, has_eased = self.sizes and now.sizes | self.sizes, now.severity != self.severity
        if has_eased and sizes:
            sizes |= {unit: min(size, sizes[unit]) for unit, size in now.sizes.items()}
        lost = now.stations_lost if has_eased or self.stations_lost is None else self.stations_lost
        return Seen(now.severity, sizes, lost, self.heights)


@dataclass
class Handling:
    """One incident's state, with the actions that led to it."""

    state: State = NEW
    latest: dict[str, Action] = field(default_factory=dict)
    """The last action of each kind."""
    taken: set[str] = field(default_factory=set)
    """The ids of all its actions."""
    seen: Seen | None = None
    heights: dict[str | None, float] = field(default_factory=dict)
    """Its largest size in each unit."""
    recall_id: str = ""
    """Of the next recall. It is the same from a successor that repeats it."""
    recall_due: str | None = None
    """The reason, from when it is found until the recall is taken."""
    recalled: str | None = None
    """The reason of the last recall, until an operator has answered it."""
    note: tuple[str | None, str | None] = (None, None)
    """The latest, and by whom."""
    is_known: bool = False
    """Whether the incident itself has been seen, and not only actions on it."""
    excuse: Excuse | None = None

    def take(self, action: Action) -> None:
        self.taken.add(action.id)
        self.latest[action.kind] = action
        self._note_size(action)
        self.state = TRANSITIONS[self.state].get(action.kind, self.state)
        match action.kind:
            case "acknowledge" | "shelve":
                self.seen = replace(Seen.of(action), heights=dict(self.heights))
                self.recall_id, self.recalled = f"{action.id}-recall", None
            case "recall":
                self.recall_due, self.recalled = None, action.text
            case "note":
                self.note = action.text, action.by
        if self.excuse and action.kind in ("acknowledge", "shelve"):
            self.excuse.reason = None
        elif self.excuse and action.kind == "unshelve":
            self.excuse.end(None)

    def heed(self, test: Action | None, incident: Incident, now: float) -> None:
        """`test` is the announced one that covers the incident now. One that was open before it has none."""
        is_new, self.is_known = not self.is_known, True
        if is_new and test and now < (test.until or 0):
            self.excuse = Excuse(label(test))
        if self.excuse is None or self.excuse.is_spent:
            return
        self.excuse.test, calls = test, self.state is NEW and not is_new
        if incident.severity == "critical":
            self.excuse.end(TURNED_CRITICAL if calls else None)
        elif test is None:
            self.excuse.end(OUTLASTED if calls else None)

    def follow(self, incident: Incident, now: float) -> None:
        """Give it every change of the incident. A recall stays due even if the next change is milder."""
        self._note_size(incident)
        if self.state is NEW or self.seen is None or self.recall_due:
            return
        self.recall_due = self.seen.worsening(incident)
        if not self.recall_due and self.state in (SHELVED, BOTH):
            self.recall_due = TIME_IS_UP if now >= (self.latest["shelve"].until or 0) else None
        self.seen = self.seen.followed_by(incident)

    def _note_size(self, told: Action | Incident) -> None:
        if told.amplitude:
            self.heights[told.unit] = max(told.amplitude, self.heights.get(told.unit, 0))

    @property
    def marks(self) -> dict[str, object]:
        """The fields of the incident that say how it is handled."""
        state = NEW if self.recall_due else self.state
        shelving = self.latest["shelve"] if state in (SHELVED, BOTH) else None
        until, excuse = shelving and shelving.until, self.excuse
        if not shelving and excuse and excuse.test:
            shelving, until = excuse.test, quiet_until(excuse.test)
        return {
            "announced_test": excuse and excuse.label,
            "acknowledged_by": self.latest["acknowledge"].by if state in (ACKNOWLEDGED, BOTH) else None,
            "shelved_until": until,
            "shelved_by": shelving and shelving.by,
            "shelved_reason": shelving and shelving.text,
            "recalled": self.recall_due or self.recalled or (excuse and excuse.reason),
            "note": self.note[0],
            "note_by": self.note[1],
        }


def _rounded(size: float) -> str:
    """To two digits, as in the incident's text."""
    return f"{float(f'{size:.2g}'):.10g}"
