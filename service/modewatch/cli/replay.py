"""`modewatch replay`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from modewatch.cli.read_flags import with_read_flags
from modewatch.cli.terminal import print_notes, progress
from modewatch.model.errors import InputError
from modewatch.recordings.options import ReadOptions


@with_read_flags
def replay(
    files: Annotated[list[Path], typer.Argument(help="One recording, in one file or several.")],
    config: Annotated[Path | None, typer.Option(help="The zones and thresholds, as for `run`.")] = None,
    jsonl: Annotated[
        bool, typer.Option("--jsonl", help="Print every message in place of a summary.")
    ] = False,
    phasors: Annotated[bool, typer.Option("--phasors", help="With --jsonl, phasor messages too.")] = False,
    report: Annotated[Path | None, typer.Option(help="Write an HTML report here.")] = None,
    *,
    options: ReadOptions,
) -> None:
    """Run the monitor over a recording, and print what it found."""
    from modewatch.cli.replay_outputs import JsonLines, ReplayOutput, ReportFile
    from modewatch.cli.replay_summary import PrintedSummary
    from modewatch.model.settings.loading import load_settings
    from modewatch.recordings.reading import open_recording

    if phasors and not jsonl:
        raise InputError("phasors are messages, and the summary has none. Add --jsonl")
    if report:
        from modewatch.web.report.document import check_writable

        check_writable(report, files)
    settings = load_settings(config)
    zones, reader = settings.zones, open_recording(files, options.for_monitor(settings.channels))

    # Only now, so that a bad file is refused without waiting for the engine.
    from modewatch.monitor.monitor import warm_up
    from modewatch.recordings.replaying import Replay

    warm_up()
    run = Replay(reader.name, reader.channels, zones, phasors=phasors)
    summary = PrintedSummary(reader, run)
    outputs: list[ReplayOutput] = [JsonLines()] if jsonl else []
    if report:
        outputs.append(ReportFile(report, reader, run))
    with progress("Replaying", bar=not (jsonl and sys.stdout.isatty())) as on_progress:
        for step in run.steps(reader.blocks(on_progress)):
            for output in [summary, *outputs]:
                output.add(step)
    for output in outputs:
        output.close()
    if why := summary.why_nothing_is_usable():
        raise InputError(f"{reader.name}: nothing in it could be analysed, so this is no all-clear: {why}")
    if not jsonl:
        summary.close()
    idle = [f"zone {name!r} has none of the recording's channels" for name in zones if name not in run.zones]
    print_notes([*reader.notes.values(), *idle])
