"""What two configurations make of the same archive."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Literal, NamedTuple

from modewatch.model.incident_record import IncidentSummary
from modewatch.model.likeness import nearness
from modewatch.survey.progress import whole
from modewatch.survey.results import Results
from modewatch.web.report.table import Table
from modewatch.web.report.wording import moment, title

VERSION = 1
SLACK_S = 30.0  # two settings may read one event's beginning and end this far apart


class Raised(NamedTuple):
    file: str
    incident: IncidentSummary
    time: float
    """Of its first alarm."""


class Outcome(NamedTuple):
    """One event, as the tried configuration and the one that it is tried against have it."""

    tried: Raised | None
    against: Raised | None

    @property
    def either(self) -> Raised:
        either = self.tried or self.against
        assert either
        return either

    @property
    def change(self) -> Literal["both", "gained", "lost"]:
        return "both" if self.tried and self.against else "gained" if self.tried else "lost"

    @property
    def later_s(self) -> float | None:
        """Under zero, the tried one is sooner."""
        return round(self.tried.time - self.against.time, 3) if self.tried and self.against else None


@dataclass(frozen=True)
class BackTest:
    names: tuple[str, str]
    sides: tuple[Results, Results]
    """Like the names: the tried one, and the one that it is tried against."""
    outcomes: Sequence[Outcome]

    @property
    def verdict(self) -> str:
        changes = [outcome.change for outcome in self.outcomes]
        text = (
            f"Against {self.names[1]}, {self.names[0]} gains {changes.count('gained')} and loses "
            f"{changes.count('lost')} incidents, and both have {changes.count('both')}."
        )
        if later_s := [own.later_s for own in self.outcomes if own.later_s is not None]:
            sooner, later = sum(own < 0 for own in later_s), sum(own > 0 for own in later_s)
            text += f" Of those it raises {sooner} sooner and {later} later."
            text += f" The median is {_shift(median(later_s))}." * bool(sooner or later)
        return text

    def totals(self) -> Table:
        rows = [
            (
                name,
                *(
                    f"{value:.3g}" if isinstance(value, float) else str(value)
                    for value in _totals(side).values()
                ),
            )
            for name, side in zip(self.names, self.sides, strict=True)
        ]
        return Table(("configuration", "hours", "incidents", "critical", "alarms", "alarms an hour"), rows)

    def events(self) -> Table:
        """What is lost comes first, then what is gained, and then the largest shifts in time."""
        order = {"lost": 0, "gained": 1, "both": 2}
        rows = [
            (
                own.change,
                Path(own.either.file).name,
                moment(own.either.incident.since),
                *(side.incident.severity if side else "none" for side in own),
                "" if own.later_s is None else _shift(own.later_s),
                title(own.either.incident),
            )
            for own in sorted(self.outcomes, key=lambda own: (order[own.change], -abs(own.later_s or 0)))
        ]
        return Table(("change", "file", "began", *self.names, "raised", "what"), rows)

    def write(self, path: Path) -> None:
        def described(side: Raised | None) -> dict[str, object] | None:
            if side is None:
                return None
            return {"file": side.file, "raised": side.time, **side.incident.model_dump(mode="json")}

        sides = zip(("config", "against"), self.names, self.sides, strict=True)
        incidents = [
            {
                "change": own.change,
                "later_s": own.later_s,
                "config": described(own.tried),
                "against": described(own.against),
            }
            for own in self.outcomes
        ]
        totals = {key: {"name": name, **_totals(side)} for key, name, side in sides}
        with whole(path) as draft:
            draft.write_text(json.dumps({"version": VERSION, **totals, "incidents": incidents}, indent=1))


def back_test(names: tuple[str, str], tried: Results, against: Results) -> BackTest:
    ours, theirs = _by_recording(tried), _by_recording(against)
    outcomes = [own for name in {**ours, **theirs} for own in _paired(ours[name], theirs[name])]
    return BackTest(
        names, (tried, against), sorted(outcomes, key=lambda own: (own.either.time, own.either.file))
    )


def _by_recording(results: Results) -> dict[str, list[Raised]]:
    times: dict[tuple[str, str, str | None], float] = {}
    for episode in sorted(results.episodes, key=lambda episode: episode.start_s):
        times.setdefault((episode.file, episode.told.zone, episode.told.incident), episode.start_s)
    raised = defaultdict(list)
    for name, incident in results.incidents:
        time = times.get((name, incident.zone, incident.id), incident.since)
        raised[name].append(Raised(results.file_of(name, incident.since), incident, time))
    return raised


def _paired(ours: list[Raised], theirs: list[Raised]) -> Iterator[Outcome]:
    """Each at most once: those of one zone first, and then those that were raised closest together."""
    candidates = sorted(
        (own.incident.zone != other.incident.zone, abs(own.time - other.time), at, place)
        for at, own in enumerate(ours)
        for place, other in enumerate(theirs)
        if _is_same_event(own.incident, other.incident)
    )
    left, right = dict(enumerate(ours)), dict(enumerate(theirs))
    for *_, at, place in candidates:
        if at in left and place in right:
            yield Outcome(left.pop(at), right.pop(place))
    yield from (Outcome(own, None) for own in left.values())
    yield from (Outcome(None, other) for other in right.values())


def _is_same_event(first: IncidentSummary, second: IncidentSummary) -> bool:
    if (
        max(first.since, second.since)
        > min(first.ended or first.since, second.ended or second.since) + SLACK_S
    ):
        return False
    if first.frequency_hz and second.frequency_hz:
        return nearness(first.frequency_hz, second.frequency_hz) > 0
    return first.kind == second.kind


def _totals(results: Results) -> dict[str, float]:
    hours = results.surveyed_s / 3600
    return {
        "hours": hours,
        "incidents": len(results.incidents),
        "critical": sum(incident.severity == "critical" for _, incident in results.incidents),
        "alarms": len(results.episodes),
        "alarms_an_hour": len(results.episodes) / hours if hours else 0.0,
    }


def _shift(later_s: float) -> str:
    return (
        f"{abs(later_s):.0f} s {'later' if later_s > 0 else 'sooner'}"
        if round(later_s)
        else "at the same time"
    )
