"""`modewatch survey`"""

import os
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from modewatch.cli.read_flags import with_read_flags
from modewatch.cli.terminal import print_table, printable, progress
from modewatch.model.errors import InputError
from modewatch.recordings.options import ReadOptions

if TYPE_CHECKING:
    from modewatch.survey.back_test import BackTest
    from modewatch.survey.driver import Surveyed
    from modewatch.survey.results import Results
    from modewatch.web.report.table import Table

PRINTED_INCIDENTS = 20


@with_read_flags
def survey(
    files: Annotated[list[Path], typer.Argument(help="Recordings, or folders to search for them.")],
    out: Annotated[Path, typer.Option(help="The folder for the results. A survey into it resumes.")],
    config: Annotated[Path | None, typer.Option(help="The zones and thresholds, as for `run`.")] = None,
    against: Annotated[
        Path | None,
        typer.Option(help="A back-test: what --config gains and loses against this configuration."),
    ] = None,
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
    """Screen an archive in parallel: incidents, normal modes, recurring forces and levels to suit."""
    if workers and scheduler:
        raise InputError(
            "--workers starts local processes, and --scheduler uses a cluster's. Give one of them"
        )
    if find_spec("distributed") is None or find_spec("tomlkit") is None:
        raise InputError(
            "a survey needs Dask and tomlkit, and one is missing. Run: pip install 'modewatch[survey]'"
        )
    import asyncio

    from modewatch.model.settings.loading import load_settings
    from modewatch.survey import driver
    from modewatch.survey.archive import find_recordings
    from modewatch.survey.job import Method
    from modewatch.survey.progress import open_progress

    given = [config, against] if against else [config]
    methods = [
        Method(settings.zones, options.for_monitor(settings.channels), split_hours * 3600)
        for settings in map(load_settings, given)
    ]
    paths, folder = find_recordings(files, out), open_progress(out)
    with progress("Surveying") as on_progress:
        work = driver.survey(paths, methods, folder, workers or os.cpu_count() or 1, scheduler, on_progress)
        surveyed = asyncio.run(work)
    suggested = out / "modewatch.toml"
    try:
        results, tried = _write(surveyed, given, out, suggested)
    except OSError as error:
        raise InputError(f"cannot write to {out} ({error}). Mend that, and run again to resume") from None
    _print(results)
    if tried:
        events = tried.events()
        _print_table("Back-test", tried.totals())
        _print_table("Its incidents", replace(events, rows=events.rows[:PRINTED_INCIDENTS]))
        print(f"\n{printable(tried.verdict)}")
    print(f"\nThe report is {out / 'report.html'}")
    if not _is_among(suggested, given):
        print(f"The configuration with its suggestions is {suggested}")


def _write(
    surveyed: list["Surveyed"], given: list[Path | None], out: Path, suggested: Path
) -> tuple["Results", "BackTest | None"]:
    """A configuration that was given is never written over."""
    from modewatch.survey.back_test import back_test
    from modewatch.survey.configuration import write_configuration, write_thresholds
    from modewatch.survey.report import write_report
    from modewatch.survey.results import gather

    results, tried = gather(*surveyed[0], out), None
    if len(surveyed) > 1:
        (out / "against").mkdir(exist_ok=True)
        first, second = (path.name if path else "the defaults" for path in given)
        names = (first, second) if first != second else (str(given[0]), str(given[1]))
        tried = back_test(names, results, gather(*surveyed[1], out / "against"))
        tried.write(out / "back-test.json")
    else:
        (out / "back-test.json").unlink(missing_ok=True)
    if not _is_among(out / "thresholds.toml", given):
        write_thresholds(out / "thresholds.toml", results)
    if not _is_among(suggested, given):
        write_configuration(suggested, given[0], results)
    write_report(out / "report.html", results, tried)
    return results, tried


def _is_among(path: Path, given: list[Path | None]) -> bool:
    return path.resolve() in {own.resolve() for own in given if own}


def _print_table(title: str, table: "Table") -> None:
    print_table(title, table.header, [[str(cell) for cell in row] for row in table.rows])


def _print(results: "Results") -> None:
    from modewatch.survey.lever_report import lever_table
    from modewatch.survey.report import sizes_table
    from modewatch.web.report.wording import duration, moment, title

    print(
        f"Files {results.file_count:,}, recordings {len(results.findings):,}, "
        f"hours {results.surveyed_s / 3600:,.1f}, incidents {len(results.incidents):,}, "
        f"alarms {len(results.episodes):,}"
    )
    print(results.coverage)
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
    print_table(heading, ("file", "zone", "began", "lasted", "at worst", "what"), gravest)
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
    tables = {
        "Levers": lever_table(results.lessons),
        "Size levels (least, warning, critical)": sizes_table(results),
    }
    for heading, table in tables.items():
        _print_table(heading, replace(table, header=[*map(str.lower, table.header)]))
    print_table("Unreadable", ("file", "cause"), results.failures.items())
