"""What is usual over a whole archive: its modes, its recurring forced oscillations, and levels to suit."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from heapq import merge
from typing import NamedTuple

import polars as pl

from modewatch.model.incident_fold import Course, IncidentCourse, IncidentFold
from modewatch.model.incident_record import IncidentSummary
from modewatch.model.likeness import nearness
from modewatch.model.messages import Alarm
from modewatch.model.settings.zone import ZoneSettings
from modewatch.recordings.forces import SAME_FREQUENCY
from modewatch.recordings.recording import CALENDAR_S
from modewatch.survey.findings import SAMPLE_S, ModeRecord, SurveyFindings

LEAST_S = 3600  # of estimates, before a level is suggested
_RARE_SHARE = 0.05  # of the sightings of the zone's most seen mode
_MOSTLY_FORCED_PCT = 50  # of a mode's estimates; then it may be no mode, and gets no level


class Episode(NamedTuple):
    """One alarm, from being raised to being cleared or to the end of its recording."""

    file: str
    start_s: float
    end_s: float
    told: Alarm
    """Its transition from the swing's height."""


def folded(file: str, findings: SurveyFindings) -> tuple[list[IncidentSummary], list[Episode]]:
    """A recording's incidents and alarms. Those that outlast it end with it."""
    folds: dict[str, IncidentFold] = defaultdict(IncidentFold)
    for row in merge(findings.alarms, findings.incidents, key=lambda row: row.time):
        folds[row.zone].add([row])

    def end_of(course: Course[Alarm] | IncidentCourse) -> float:
        return findings.end_s if course.ended is None else course.ended

    incidents = [course for fold in folds.values() for course in fold.incidents.values()]
    alarms = [course for fold in folds.values() for course in fold.alarms.values()]
    return (
        [course.summary.model_copy(update={"ended": end_of(course)}) for course in incidents],
        [Episode(file, course.first.time, end_of(course), course.told) for course in alarms],
    )


@dataclass
class Recurrence:
    zone: str
    frequency_hz: float
    episodes: list[Episode] = field(default_factory=list)

    @property
    def sources(self) -> Counter[str | None]:
        return Counter(episode.told.source for episode in self.episodes)


def recurrences(episodes: Iterable[Episode]) -> list[Recurrence]:
    """Forced oscillations by frequency, the most frequent first."""
    found: list[Recurrence] = []
    for episode in sorted(episodes, key=lambda episode: episode.start_s - episode.end_s):
        alarm = episode.told
        if alarm.kind == "forced_oscillation" and alarm.frequency_hz:
            near = (r for r in found if nearness(r.frequency_hz, alarm.frequency_hz) > SAME_FREQUENCY)
            same = next((known for known in near if known.zone == alarm.zone), None)
            if same is None:
                found.append(same := Recurrence(alarm.zone, alarm.frequency_hz))
            same.episodes.append(episode)
    return sorted(found, key=lambda recurrence: -len(recurrence.episodes))


def name_modes(tracks: Sequence[ModeRecord]) -> list[str]:
    """One name a track, shared by those that are the same mode. The longest tracks lead."""
    leaders: dict[tuple[str, str], ModeRecord] = {}
    names = [""] * len(tracks)
    for at, track in sorted(enumerate(tracks), key=lambda item: -item[1].sightings):
        score, key = max(
            ((track.likeness(leader), key) for key, leader in leaders.items()), default=(0, ("", ""))
        )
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
    near_force_pct: float
    """The share of its estimates that were made at the frequency of a force, or of what may be one."""

    @property
    def remark(self) -> str:
        share = f"{self.near_force_pct:.0f}"
        return "" if share == "0" else f"may be a force: {share} % of its estimates are at one's frequency"

    def levels_pct(self, zone: ZoneSettings) -> tuple[float, float] | None:
        """Critical and warning. It warns two standard deviations, and at least a fifth, under the median."""
        if self.seen_s < LEAST_S or self.near_force_pct >= _MOSTLY_FORCED_PCT:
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
            near_force_pct=100 * pl.col("near_force").mean(),
        )
        .filter(pl.col("seen_s") >= _RARE_SHARE * pl.col("seen_s").max().over("zone"))
        .collect()
    )
    return sorted(
        map(Normal._make, table.iter_rows()), key=lambda normal: (normal.zone, normal.frequency_hz[2])
    )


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
