"""What is usual over a whole archive: its modes, its recurring forced oscillations, and levels to suit."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import polars as pl

from modewatch.model.incident_record import IncidentSummary, fuller
from modewatch.model.messages import Alarm
from modewatch.model.settings.zone import ZoneSettings
from modewatch.recordings.recording import CALENDAR_S
from modewatch.survey.findings import SAMPLE_S, ModeRecord, nearness

LEAST_S = 3600  # of estimates, before a level is suggested
_RARE_SHARE = 0.05  # of the sightings of the zone's most seen mode
_SAME_FORCING = 0.6  # a nearness: forcing keeps its frequency to some 3 %


class Episode(NamedTuple):
    """One alarm, from being raised to being cleared or to the end of its recording."""

    file: str
    start_s: float
    end_s: float
    gravest: Alarm
    source: str | None
    """The last that was named."""


def episodes_of(file: str, alarms: Iterable[Alarm], end_s: float) -> list[Episode]:
    lives: list[list[Alarm]] = []
    in_force: dict[tuple[str, str], list[Alarm]] = {}
    for alarm in alarms:
        if alarm.state == "raised":
            lives.append(in_force.setdefault((alarm.zone, alarm.id), []))
        in_force[alarm.zone, alarm.id].append(alarm)
        if alarm.state == "cleared":
            del in_force[alarm.zone, alarm.id]
    return [
        Episode(
            file,
            life[0].time,
            life[-1].time if life[-1].state == "cleared" else end_s,
            max(reversed(life), key=lambda one: (one.state != "cleared", one.severity == "critical")),
            next((one.source for one in reversed(life) if one.source), None),
        )
        for life in lives
    ]


def incidents_of(episodes: Iterable[Episode]) -> list[tuple[str, IncidentSummary]]:
    """Each with its file. An alarm from a release without incidents is an incident by itself."""
    members: dict[tuple[str, str, str], list[Episode]] = {}
    for episode in episodes:
        alarm = episode.gravest
        members.setdefault((episode.file, alarm.zone, alarm.incident or alarm.id), []).append(episode)
    return [(file, _summary(id, own)) for (file, _, id), own in members.items()]


def _summary(id: str, episodes: Sequence[Episode]) -> IncidentSummary:
    whole = {
        "id": id,
        "since": min(one.gravest.since for one in episodes),
        "ended": max(one.end_s for one in episodes),
        "severity": "critical" if any(one.gravest.severity == "critical" for one in episodes) else "warning",
    }
    leader = reduce(fuller, (one.gravest for one in episodes))
    return IncidentSummary.model_validate(leader.model_dump() | whole)


@dataclass
class Recurrence:
    zone: str
    frequency_hz: float
    episodes: list[Episode] = field(default_factory=list)

    @property
    def sources(self) -> Counter[str | None]:
        return Counter(episode.source for episode in self.episodes)


def recurrences(episodes: Iterable[Episode]) -> list[Recurrence]:
    """Forced oscillations by frequency, the most frequent first."""
    found: list[Recurrence] = []
    for episode in sorted(episodes, key=lambda one: one.start_s - one.end_s):
        alarm = episode.gravest
        if alarm.kind == "forced_oscillation" and alarm.frequency_hz:
            near = (r for r in found if nearness(r.frequency_hz, alarm.frequency_hz) > _SAME_FORCING)
            same = next((one for one in near if one.zone == alarm.zone), None)
            if same is None:
                found.append(same := Recurrence(alarm.zone, alarm.frequency_hz))
            same.episodes.append(episode)
    return sorted(found, key=lambda one: -len(one.episodes))


def name_modes(tracks: Sequence[ModeRecord]) -> list[str]:
    """One name a track, shared by those that are the same mode. The longest tracks lead."""
    leaders: dict[tuple[str, str], ModeRecord] = {}
    names = [""] * len(tracks)
    for at, track in sorted(enumerate(tracks), key=lambda item: -item[1].sightings):
        score, key = max(((track.likeness(one), key) for key, one in leaders.items()), default=(0, ("", "")))
        if not score:
            wanted = track.name or f"{track.frequency_hz:.2f} Hz"
            choices = (wanted, *(f"{wanted} ({number})" for number in range(2, len(leaders) + 2)))
            key = next((track.zone, name) for name in choices if (track.zone, name) not in leaders)
            leaders[key] = track
        names[at] = key[1]
    return names


class Normal(NamedTuple):
    zone: str
    mode: str
    seen_s: float
    channel: str
    frequency_hz: list[float]
    damping_pct: list[float]
    """Like the frequency: the 5th, 25th, 50th, 75th and 95th percentile."""

    def levels_pct(self, zone: ZoneSettings) -> tuple[float, float] | None:
        """Critical and warning. It warns two standard deviations, and at least a fifth, under the median."""
        if self.seen_s < LEAST_S:
            return None
        _, lower, median, upper, _ = self.damping_pct
        usual = min(median - 2 * (upper - lower) / 1.349, 0.8 * median)
        warning = min(max(math.floor(2 * usual) / 2, 1.0), 20.0)
        if median > zone.warning_pct >= warning:
            return zone.critical_pct, zone.warning_pct  # scattered estimates are no reason to warn later
        return min(zone.critical_pct, round(0.6 * warning, 1)), warning


def settled(modes: pl.LazyFrame) -> pl.LazyFrame:
    """Without the rough first estimates of each recording."""
    return modes.filter(pl.col("window_s") >= pl.col("window_s").max().over("zone", "mode") / 2)


def normals(modes: pl.LazyFrame) -> list[Normal]:
    def spread(name: str) -> pl.Expr:
        return pl.concat_list(pl.col(name).quantile(share) for share in (0.05, 0.25, 0.5, 0.75, 0.95))

    table = (
        settled(modes)
        .group_by("zone", "mode")
        .agg(
            seen_s=pl.len() * float(SAMPLE_S),
            channel=pl.col("channel").mode().min(),
            frequency_hz=spread("frequency_hz"),
            damping_pct=spread("damping_pct"),
        )
        .filter(pl.col("seen_s") >= _RARE_SHARE * pl.col("seen_s").max().over("zone"))
        .collect()
    )
    return sorted(map(Normal._make, table.iter_rows()), key=lambda one: (one.zone, one.frequency_hz[2]))


def by_period(modes: pl.LazyFrame, period: str) -> pl.DataFrame:
    """Each mode's quartiles by `hour` of the day or by `month` of the year, in UTC. Dated rows only."""
    stamp = pl.from_epoch(pl.col("time").cast(pl.Int64))
    return (
        settled(modes)
        .filter(pl.col("time").is_between(*CALENDAR_S))
        .group_by("zone", "mode", period=stamp.dt.hour() if period == "hour" else stamp.dt.month())
        .agg(
            pl.col(name).quantile(share).alias(f"{name}_{part}")
            for name in ("frequency_hz", "damping_pct")
            for part, share in (("low", 0.25), ("median", 0.5), ("high", 0.75))
        )
        .sort("period")
        .collect()
    )
