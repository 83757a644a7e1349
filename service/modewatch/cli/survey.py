"""`modewatch survey`"""

import os
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from modewatch.cli.read_flags import with_read_flags
from modewatch.cli.terminal import print_table, progress
from modewatch.model.errors import InputError
from modewatch.recordings.options import ReadOptions

if TYPE_CHECKING:
    from modewatch.survey.results import Results

PRINTED_INCIDENTS = 20


@with_read_flags
def survey(
    files: Annotated[list[Path], typer.Argument(help="Recordings, or folders to search for them.")],
    out: Annotated[Path, typer.Option(help="The folder for the results. A survey into it resumes.")],
    config: Annotated[Path | None, typer.Option(help="The zones and thresholds, as for `run`.")] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, max=256, help="Local processes. Else one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="A running Dask cluster, like tcp://host:8786.")
    ] = None,
    split_hours: Annotated[
        float,
        typer.Option(min=0, max=10_000, help="Longer recordings are split into stretches of this length."),
    ] = 6,
    *,
    options: ReadOptions,
) -> None:
    """Screen an archive in parallel: incidents, normal modes and recurring forced oscillations."""
    if workers and scheduler:
        raise InputError(
            "--workers starts local processes, and --scheduler uses a cluster's. Give one of them"
        )
    if find_spec("distributed") is None:
        raise InputError(
            "a survey runs on Dask, which is not installed. Run: pip install 'modewatch[survey]'"
        )
    import asyncio

    from modewatch.model.settings.loading import load_settings
    from modewatch.survey import driver
    from modewatch.survey.archive import find_recordings
    from modewatch.survey.job import Job, Method, open_progress
    from modewatch.survey.results import gather

    settings = load_settings(config)
    method = Method(settings.zones, options.for_monitor(settings.channels), split_hours * 3600)
    paths = find_recordings(files, out)
    folder = open_progress(out)
    jobs = [Job.of(path, method, folder) for path in paths]
    with progress("Surveying") as on_progress:
        failures = asyncio.run(driver.survey(jobs, workers or os.cpu_count() or 1, scheduler, on_progress))

    from modewatch.survey.report import write_report

    try:
        results = gather(jobs, failures, out)
    except OSError as error:
        raise InputError(f"cannot write to {out} ({error}). Mend that, and run again to resume") from None
    write_report(out / "report.html", results)
    _print(results)
    print(f"\nThe report is {out / 'report.html'}")


def _print(results: "Results") -> None:
    from modewatch.survey.lever_report import lever_table
    from modewatch.web.report.wording import analysed, duration, moment, title

    print(
        f"Recordings {len(results.findings):,}, hours {results.surveyed_s / 3600:,.1f}, "
        f"incidents {len(results.incidents):,}, alarms {len(results.episodes):,}"
    )
    if usage := results.usage:
        print(analysed(usage.analysed_pct, usage.unused_pct))
    gravest = [
        (
            Path(file).name,
            incident.zone,
            moment(incident.since),
            duration(lasted_s),
            incident.severity,
            title(incident),
        )
        for file, incident, lasted_s in results.gravest_incidents()[:PRINTED_INCIDENTS]
    ]
    heading = (
        "Incidents" if len(gravest) == len(results.incidents) else f"The {len(gravest)} gravest incidents"
    )
    print_table(heading, ("recording", "zone", "began", "lasted", "at worst", "what"), gravest)
    rows = [
        (
            normal.zone,
            normal.mode,
            f"{normal.frequency_hz[2]:.3f} Hz",
            f"{normal.damping_pct[2]:z.1f} % ({normal.damping_pct[0]:z.1f} to {normal.damping_pct[4]:z.1f})",
            f"{normal.seen_s / 3600:.1f} h",
            normal.remark,
        )
        for normal in results.normals
    ]
    header = ("zone", "mode", "frequency", "damping (90 % of the time)", "seen", "remark")
    print_table("Normal modes", header, rows)
    levers = lever_table(results.lessons)
    print_table(
        "Levers", [heading.lower() for heading in levers.header], [[*map(str, row)] for row in levers.rows]
    )
    print_table("Unreadable", ("file", "cause"), results.failures.items())
