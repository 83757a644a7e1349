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
from modewatch.recordings.starter import toml_text
from modewatch.survey.findings import SurveyFindings, Usage
from modewatch.survey.job import Job, whole
from modewatch.survey.normals import Episode, Normal, episodes_of, incidents_of, name_modes, normals


@dataclass(frozen=True)
class Results:
    zones: Mapping[str, ZoneSettings]
    findings: Mapping[str, SurveyFindings]
    """By file."""
    failures: Mapping[str, str]
    modes: pl.LazyFrame
    normals: list[Normal]
    episodes: list[Episode]

    @cached_property
    def incidents(self) -> list[tuple[str, IncidentSummary]]:
        """Each with its file."""
        return incidents_of(self.episodes)

    def gravest_incidents(self) -> list[tuple[str, IncidentSummary, float]]:
        """Each with its file and how long it lasted: the critical ones first, and then the longest."""
        timed = [(file, one, (one.ended or one.since) - one.since) for file, one in self.incidents]
        return sorted(timed, key=lambda item: (item[1].severity, -item[2]))

    @property
    def usage(self) -> Usage | None:
        return Usage.mean([(one.usage, one.end_s - one.start_s) for one in self.findings.values()])

    @property
    def surveyed_s(self) -> float:
        return sum(max(one.end_s - one.start_s, 0) for one in self.findings.values())


def gather(jobs: Sequence[Job], failures: Mapping[str, str], out: Path) -> Results:
    """Writes every file but the report."""
    found = {
        job.name: one for job in jobs if job.name not in failures and (one := SurveyFindings.load(job.result))
    }
    if not found:
        name, cause = next(iter(failures.items()))
        raise InputError(f"no recording could be surveyed. The first is {name}: {cause}")
    _write_lines(out / "alarms.jsonl", ((name, one) for name in found for one in found[name].alarms))
    _write_lines(out / "ringdowns.jsonl", ((name, one) for name in found for one in found[name].ringdowns))
    with whole(out / "unreadable.jsonl") as draft:
        draft.write_text("".join(json.dumps({"file": n, "cause": c}) + "\n" for n, c in failures.items()))
    _write_modes(out / "modes.parquet", [job for job in jobs if job.name in found], found)
    modes = pl.scan_parquet((out / "modes.parquet").resolve(), glob=False)
    episodes = [one for name in found for one in episodes_of(name, found[name].alarms, found[name].end_s)]
    results = Results(jobs[0].method.zones, found, failures, modes, normals(modes), episodes)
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
