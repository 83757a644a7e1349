"""Puts a recording's stretches back together, with one id for what spans a cut."""

from collections.abc import Callable, Sequence
from itertools import chain, count
from typing import TypeVar

import polars as pl

from modewatch.model.evidence import IncidentEvidence
from modewatch.model.likeness import nearness
from modewatch.model.messages import Alarm, Incident
from modewatch.survey.findings import Border, ModeRecord, SurveyFindings, Usage
from modewatch.survey.sizes import merged

Key = tuple[str, str]  # a zone and an id
Item = TypeVar("Item", Alarm, ModeRecord)


def agree(closing: Border, opening: Border) -> bool:
    """Whether the overlap led the later stretch to the same alarms as the earlier one has at the cut."""
    pairs = _pairs(closing.alarms, opening.alarms, _alarm_likeness)
    return len(pairs) == len(closing.alarms) == len(opening.alarms)


def join(stretches: Sequence[tuple[SurveyFindings, pl.DataFrame]]) -> tuple[SurveyFindings, pl.DataFrame]:
    """Neighbours must `agree`, unless the later one was resumed from the earlier."""
    alarm_ids, incident_ids, mode_ids = _Ids(), _Ids(), _Ids()
    latest: dict[Key, Alarm] = {}
    incidents: list[Incident | IncidentEvidence] = []
    alarms, tracks, tables, closing = [], [], [], Border()
    for findings, modes in stretches:
        if not findings.resumed:
            pairs = _pairs(closing.alarms, findings.opening.alarms, _alarm_likeness)
            alarm_ids.cross(pairs)
            incident_ids.cross(_incident_pairs(closing, findings.opening, pairs))
            mode_ids.cross(_pairs(closing.tracks, findings.opening.tracks, ModeRecord.likeness))
        closing = findings.closing
        tracks += [
            track.model_copy(update={"id": mode_ids.of(track.zone, track.id)}) for track in findings.tracks
        ]
        ids = [mode_ids.of(*key) for key in modes.select("zone", "id").iter_rows()]
        tables.append(modes.with_columns(id=pl.Series(ids, dtype=pl.String)))
        for alarm in findings.alarms:
            key = alarm.zone, alarm_ids.of(alarm.zone, alarm.id)
            update: dict[str, object] = {
                "id": key[1],
                "incident": alarm.incident and incident_ids.of(alarm.zone, alarm.incident),
                "mode": alarm.mode and mode_ids.of(alarm.zone, alarm.mode),
            }
            if before := latest.get(key):
                update["sequence"] = before.sequence + 1
            if before and (alarm.zone, alarm.id) in alarm_ids.crossed and alarm.state != "raised":
                update["since"] = before.since
            latest[key] = alarm.model_copy(update=update)
            alarms.append(latest[key])
        for row in findings.incidents:
            name = "id" if isinstance(row, Incident) else "incident"
            incidents.append(row.model_copy(update={name: incident_ids.of(row.zone, getattr(row, name))}))
    whole = SurveyFindings(
        start_s=stretches[0][0].start_s,
        end_s=stretches[-1][0].end_s,
        alarms=alarms,
        incidents=incidents,
        ringdowns=[ringdown for findings, _ in stretches for ringdown in findings.ringdowns],
        tracks=tracks,
        usage=Usage.mean([(part.usage, part.end_s - part.start_s) for part, _ in stretches]),
        warming_s=sum(part.warming_s for part, _ in stretches),
        sizes={
            zone: merged(part.sizes.get(zone, {}) for part, _ in stretches)
            for zone in dict.fromkeys(zone for part, _ in stretches for zone in part.sizes)
        },
    )
    return whole, pl.concat(tables)


def _incident_pairs(closing: Border, opening: Border, alarm_pairs: dict[Key, Key]) -> dict[Key, Key]:
    """An incident goes on where one of its alarms does."""
    earlier, later = (
        {(alarm.zone, alarm.id): alarm.incident for alarm in side.alarms} for side in (closing, opening)
    )
    return {
        (after[0], own): (before[0], former)
        for after, before in alarm_pairs.items()
        if (own := later[after]) and (former := earlier[before])
    }


def _alarm_likeness(alarm: Alarm, other: Alarm) -> float:
    same = all(
        getattr(alarm, name) == getattr(other, name) for name in ("zone", "kind", "severity", "source")
    )
    return same * nearness(alarm.frequency_hz or 0, other.frequency_hz or 0)


def _pairs(earlier: list[Item], later: list[Item], likeness: Callable[[Item, Item], float]) -> dict[Key, Key]:
    """For the later ones, the earlier that each is most like."""
    ranked = sorted(
        ((likeness(a, b), (a.zone, a.id), (b.zone, b.id)) for a in earlier for b in later), reverse=True
    )
    pairs: dict[Key, Key] = {}
    for score, before, after in ranked:
        if score > 0 and after not in pairs and before not in pairs.values():
            pairs[after] = before
    return pairs


class _Ids:
    """From the ids of the present stretch to those of the recording."""

    def __init__(self) -> None:
        self.crossed: set[Key] = set()
        self._final: dict[Key, str] = {}
        self._taken: set[Key] = set()

    def cross(self, pairs: dict[Key, Key]) -> None:
        self._final = {after: self.of(*before) for after, before in pairs.items()}
        self.crossed = set(pairs)

    def of(self, zone: str, own: str) -> str:
        """An id stays as it is, or else takes the next free number."""
        if (zone, own) not in self._final:
            stem = own.rstrip("0123456789")
            others = (f"{stem}{number}" for number in count(int(own[len(stem) :] or 1)))
            final = next(id for id in chain([own], others) if (zone, id) not in self._taken)
            self._final[zone, own] = final
            self._taken.add((zone, final))
        return self._final[zone, own]
