"""`modewatch locate`"""

import json
import math
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from modewatch.cli.estimate import TIME_HELP
from modewatch.cli.read_flags import with_read_flags
from modewatch.cli.terminal import print_notes, print_table, printable, progress
from modewatch.recordings.options import ReadOptions

if TYPE_CHECKING:
    from modewatch.workbench.energy import EnergyFlow


@with_read_flags
def locate(
    files: Annotated[list[Path], typer.Argument(help="One recording, in one file or several.")],
    frequency: Annotated[
        float | None, typer.Option(metavar="HZ", help="By default that of the gravest incident.")
    ] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="T", help=TIME_HELP)] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="T", help="Likewise.")] = None,
    config: Annotated[Path | None, typer.Option(help="The zones and corrections, as for `run`.")] = None,
    zone: Annotated[str | None, typer.Option(help="Needed if several have the recording's channels.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")] = False,
    report: Annotated[Path | None, typer.Option(help="Write an HTML report here.")] = None,
    *,
    options: ReadOptions,
) -> None:
    """Find where a swing's energy comes from, and show its flow through every terminal."""
    from modewatch.model.settings.loading import load_settings
    from modewatch.recordings.reading import open_recording
    from modewatch.recordings.stretch import read_stretch
    from modewatch.workbench.energy import energy_flow
    from modewatch.workbench.recording import ShownRecording

    if report:
        from modewatch.web.report.document import check_writable

        check_writable(report, files)
    settings = load_settings(config)
    reader = open_recording(files, options.for_monitor(settings.channels))
    with progress("Reading") as on_progress:
        stretch = read_stretch(reader, start, end, ["*"], on_progress)
    recording = ShownRecording(**vars(replace(stretch, is_corrected=True)), settings=settings)
    flow = energy_flow(recording, frequency, zone=zone)
    (_print_json if as_json else _print_tables)(recording.name, flow)
    sys.stdout.flush()
    print_notes(recording.notes)
    if report:
        from modewatch.workbench.reports import write_flow_report

        write_flow_report(report, recording, flow)
        print(f"Wrote {report}", file=sys.stderr)


def _print_tables(name: str, flow: "EnergyFlow") -> None:
    from modewatch.workbench.showing import cell_text

    print(printable(f"{name}: {flow.title}"), printable(flow.reason), sep="\n\n")
    print_table(
        "Stations", ("station", "share"), [(own, f"{share:+z.2f}") for own, share in flow.stations.items()]
    )
    rows = [
        (station, terminal, cell_text("", energy), "" if math.isnan(share) else f"{share:+z.2f}", role)
        for station, terminal, energy, share, role in flow.terminals
    ]
    print_table("Terminals", ("station", "terminal", f"energy out ({flow.unit})", "share", "role"), rows)


def _print_json(name: str, flow: "EnergyFlow") -> None:
    plain = ("frequency_hz", "source", "source_terminal", "source_outside", "reason", "unit", "stations")
    terminals = [
        own._asdict() | ({"energy": None, "share": None} if math.isnan(own.energy) else {})
        for own in flow.terminals
    ]
    span = {"start_time": flow.times[0], "end_time": flow.times[-1]}
    figures = {key: getattr(flow, key) for key in plain}
    print(
        json.dumps(
            {"version": 1, "recording": name, **span, **figures, "terminals": terminals}, allow_nan=False
        )
    )
