"""Gathers the recordings' findings into the survey's files."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import polars as pl

from modewatch.model.errors import InputError
from modewatch.model.incident_record import IncidentSummary
from modewatch.model.messages import Alarm, Ringdown
from modewatch.model.settings.zone import ZoneSettings
from modewatch.survey import levers
from modewatch.survey.findings import SurveyFindings, Usage
from modewatch.survey.job import Job
from modewatch.survey.normals import LEAST_S, Episode, Normal, folded, name_modes, normals
from modewatch.survey.progress import whole
from modewatch.survey.sizes import SizeAdvice, advise, merged
from modewatch.web.report.wording import analysed, duration


@dataclass(frozen=True)
class Results:
    zones: Mapping[str, ZoneSettings]
    findings: Mapping[str, SurveyFindings]
    """By recording, which has the name of its first file."""
    failures: Mapping[str, str]
    modes: pl.LazyFrame
    normals: list[Normal]
    episodes: list[Episode]
    incidents: list[tuple[str, IncidentSummary]]
    """Each with its recording."""
    lessons: levers.ByZone
    jobs: Mapping[str, Job]

    def file_of(self, recording: str, time: float) -> str:
        return self.jobs[recording].file_at(time)

    @cached_property
    def sizes(self) -> dict[str, list[SizeAdvice]]:
        """By zone."""
        return {
            name: advise(merged(found.sizes.get(name, {}) for found in self.findings.values()), zone, LEAST_S)
            for name, zone in self.zones.items()
        }

    @property
    def file_count(self) -> int:
        return sum(len(job.files) for job in self.jobs.values())

    @property
    def coverage(self) -> str:
        """How much could be analysed, and for how long damping could not be judged."""
        usage, warming_s = self.usage, sum(found.warming_s for found in self.findings.values())
        text = analysed(usage.analysed_pct, usage.unused_pct) if usage else ""
        share = f"{100 * warming_s / max(self.surveyed_s, 1):.1f} %"
        warming = f" For {duration(warming_s)} ({share}) the monitor was warming up, and judged no damping."
        return (text + warming * bool(warming_s)).strip()

    def gravest_incidents(self) -> list[tuple[str, IncidentSummary, float]]:
        """Each with its file and how long it lasted: the critical ones first, and then the longest."""
        timed = [
            (self.file_of(name, summary.since), summary, (summary.ended or summary.since) - summary.since)
            for name, summary in self.incidents
        ]
        return sorted(timed, key=lambda item: (item[1].severity, -item[2]))

    @property
    def usage(self) -> Usage | None:
        return Usage.mean([(found.usage, found.end_s - found.start_s) for found in self.findings.values()])

    @property
    def surveyed_s(self) -> float:
        return sum(max(found.end_s - found.start_s, 0) for found in self.findings.values())


def gather(jobs: Sequence[Job], failures: Mapping[str, str], out: Path) -> Results:
    """Writes every file but the report and the suggested levels."""
    found = {
        job.name: findings
        for job in jobs
        if job.name not in failures and (findings := SurveyFindings.load(job.result))
    }
    if not found:
        name, cause = next(iter(failures.items()))
        raise InputError(f"no recording could be surveyed. The first is {name}: {cause}")
    done = {job.name: job for job in jobs if job.name in found}
    alarms = ((done[name].file_at(own.time), own) for name in found for own in found[name].alarms)
    _write_lines(out / "alarms.jsonl", alarms)
    ringdowns = ((done[name].file_at(own.event_time), own) for name in found for own in found[name].ringdowns)
    _write_lines(out / "ringdowns.jsonl", ringdowns)
    with whole(out / "unreadable.jsonl") as draft:
        draft.write_text("".join(json.dumps({"file": n, "cause": c}) + "\n" for n, c in failures.items()))
    _write_modes(out / "modes.parquet", list(done.values()), found)
    modes = pl.scan_parquet((out / "modes.parquet").resolve(), glob=False)
    incidents, episodes = [], []
    for name, findings in found.items():
        summaries, own_episodes = folded(name, findings)
        incidents += [(name, summary) for summary in summaries]
        episodes += own_episodes
    by_age = sorted(done.values(), key=lambda job: found[job.name].start_s)
    lessons = levers.learn((job.result for job in by_age), out)
    _write_lines(out / "incidents.jsonl", ((done[name].file_at(own.since), own) for name, own in incidents))
    zones = jobs[0].method.zones
    return Results(zones, found, failures, modes, normals(modes), episodes, incidents, lessons, done)


def _write_lines(path: Path, messages: Iterable[tuple[str, Alarm | IncidentSummary | Ringdown]]) -> None:
    with whole(path) as draft, draft.open("w") as file:
        for name, message in messages:
            file.write(json.dumps({"file": name, **message.model_dump(mode="json")}) + "\n")


def _write_modes(path: Path, jobs: Sequence[Job], found: Mapping[str, SurveyFindings]) -> None:
    owned = [(job, track) for job in jobs for track in found[job.name].tracks]
    names = name_modes([track for _, track in owned])
    # An id that spans a cut has a track in each stretch. The longest decides.
    ranked = sorted(zip(owned, names, strict=True), key=lambda item: item[0][1].sightings)
    by_id = {(job.name, track.zone, track.id): name for (job, track), name in ranked}
    columns = dict.fromkeys(("file", "zone", "id", "mode"), pl.String)
    key = pl.DataFrame([(*key, name) for key, name in by_id.items()], columns, orient="row")
    tables = [
        pl.scan_parquet(job.result.with_suffix(".parquet"), glob=False).select(
            pl.lit(job.name).alias("file"), pl.all()
        )
        for job in jobs
    ]
    with whole(path) as draft:
        pl.concat(tables).join(
            key.lazy(), ["file", "zone", "id"], "left", maintain_order="left"
        ).sink_parquet(draft)
