"""Gathers the recordings' findings into the survey's files."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from modewatch.model.errors import InputError
from modewatch.model.incident_record import IncidentSummary
from modewatch.model.messages import Alarm, Ringdown
from modewatch.model.settings.zone import ZoneSettings
from modewatch.recordings.starter import toml_text
from modewatch.survey import levers
from modewatch.survey.findings import SurveyFindings, Usage
from modewatch.survey.job import Job, whole
from modewatch.survey.normals import Episode, Normal, folded, name_modes, normals


@dataclass(frozen=True)
class Results:
    zones: Mapping[str, ZoneSettings]
    findings: Mapping[str, SurveyFindings]
    """By file."""
    failures: Mapping[str, str]
    modes: pl.LazyFrame
    normals: list[Normal]
    episodes: list[Episode]
    incidents: list[tuple[str, IncidentSummary]]
    """Each with its file."""
    lessons: levers.ByZone

    def gravest_incidents(self) -> list[tuple[str, IncidentSummary, float]]:
        """Each with its file and how long it lasted: the critical ones first, and then the longest."""
        timed = [
            (file, summary, (summary.ended or summary.since) - summary.since)
            for file, summary in self.incidents
        ]
        return sorted(timed, key=lambda item: (item[1].severity, -item[2]))

    @property
    def usage(self) -> Usage | None:
        return Usage.mean([(found.usage, found.end_s - found.start_s) for found in self.findings.values()])

    @property
    def surveyed_s(self) -> float:
        return sum(max(found.end_s - found.start_s, 0) for found in self.findings.values())


def gather(jobs: Sequence[Job], failures: Mapping[str, str], out: Path) -> Results:
    """Writes every file but the report."""
    found = {
        job.name: findings
        for job in jobs
        if job.name not in failures and (findings := SurveyFindings.load(job.result))
    }
    if not found:
        name, cause = next(iter(failures.items()))
        raise InputError(f"no recording could be surveyed. The first is {name}: {cause}")
    _write_lines(out / "alarms.jsonl", ((name, alarm) for name in found for alarm in found[name].alarms))
    _write_lines(
        out / "ringdowns.jsonl", ((name, ringdown) for name in found for ringdown in found[name].ringdowns)
    )
    with whole(out / "unreadable.jsonl") as draft:
        draft.write_text("".join(json.dumps({"file": n, "cause": c}) + "\n" for n, c in failures.items()))
    _write_modes(out / "modes.parquet", [job for job in jobs if job.name in found], found)
    modes = pl.scan_parquet((out / "modes.parquet").resolve(), glob=False)
    incidents, episodes = [], []
    for name, findings in found.items():
        summaries, own_episodes = folded(name, findings)
        incidents += [(name, summary) for summary in summaries]
        episodes += own_episodes
    by_age = sorted((job for job in jobs if job.name in found), key=lambda job: found[job.name].start_s)
    lessons = levers.learn((job.result for job in by_age), out)
    results = Results(
        jobs[0].method.zones, found, failures, modes, normals(modes), episodes, incidents, lessons
    )
    _write_lines(out / "incidents.jsonl", results.incidents)
    with whole(out / "thresholds.toml") as draft:
        draft.write_text(_thresholds(results), encoding="utf-8")
    return results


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


def _thresholds(results: Results) -> str:
    lines = [
        "# Levels that suit the surveyed recordings. Read the report before you use them.",
        "version = 1",
    ]
    for name, zone in results.zones.items():
        table = f"zones.{toml_text(name)}"
        lines += ["", f"[{table}]", f"channels = [{', '.join(map(toml_text, zone.channels))}]"]
        for normal in results.normals:
            if normal.zone == name and (levels_pct := normal.levels_pct(zone)):
                low_hz, _, median_hz, _, high_hz = normal.frequency_hz
                lines += [
                    f"\n[[{table}.modes]]  # usually {normal.damping_pct[2]:z.1f} %",
                    f"name = {toml_text(normal.mode)}",
                    f"frequency_hz = {min(max(median_hz, 0.05), 5):.3f}",
                    f"tolerance_hz = {max(high_hz - low_hz, 0.03):.3f}",
                    f"warning_pct = {levels_pct[1]}",
                    f"critical_pct = {levels_pct[0]}",
                ]
    return "\n".join(lines) + "\n"
