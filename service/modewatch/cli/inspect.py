"""`modewatch inspect`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from modewatch.cli.read_flags import with_read_flags
from modewatch.cli.terminal import print_notes, progress
from modewatch.model.errors import InputError
from modewatch.model.limits import MAX_STREAMS
from modewatch.recordings.options import ReadOptions

if TYPE_CHECKING:
    from modewatch.cli.inspect_tables import Inspected
    from modewatch.model.settings import Settings


@with_read_flags
def inspect(
    sources: Annotated[list[str], typer.Argument(help="A live source's URL, or one recording's files.")],
    seconds: Annotated[
        float,
        typer.Option(min=0.1, max=3600, help="How long to wait for a live source, and to listen to it."),
    ] = 5,
    starter: Annotated[bool, typer.Option("--starter", help="Print only a starter configuration.")] = False,
    config: Annotated[
        Path | None,
        typer.Option(help="Apply this configuration's corrections, and its settings for the URL."),
    ] = None,
    *,
    options: ReadOptions,
) -> None:
    """Show stations, channels, rate and data quality, each terminal's power, and how each column was read."""
    import asyncio

    from modewatch.cli.inspect_tables import print_inspected
    from modewatch.model.settings import Settings
    from modewatch.model.settings.loading import load_settings
    from modewatch.recordings.starter import channels_table, starter_configuration

    live = any("://" in source for source in sources)
    if live and (len(sources) > 1 or options != ReadOptions()):
        raise InputError("a live source is inspected alone. Give one URL, and no flags on how to read a file")
    settings = load_settings(config) if config else Settings()
    if live:
        found = asyncio.run(_listen(sources[0], seconds, settings))
    else:
        found = _read(sources, options.for_monitor(settings.channels))
    for stream in found.streams:
        stream.quality.judge_stamps()
    powers = [power for stream in found.streams for power in stream.powers()]
    table = channels_table(powers, settings.channels)
    if starter:
        channels = [name for stream in found.streams for name in stream.quality.channels]
        print(starter_configuration(channels, found.name if live else None), table, sep="\n\n")
    else:
        print_inspected(found, powers)
        print(f"\nTo correct a channel, edit this and put it in the configuration\n\n{table}")
    notes: dict[str, str] = {}
    for stream in found.streams:
        notes |= stream.named.notes | {
            key: note for key, note in stream.paired.doubts.items() if live or key != "idle"
        }
    print_notes([*found.notes, *notes.values()])


def _read(files: list[str], options: ReadOptions) -> "Inspected":
    from modewatch.cli.inspect_tables import Inspected
    from modewatch.naming.corrections import CorrectionList
    from modewatch.recordings.historians import compressed_columns
    from modewatch.recordings.inspection import Inspection
    from modewatch.recordings.reader import FAULT
    from modewatch.recordings.reading import idle_note, open_columns, shown_columns
    from modewatch.recordings.rows import widen

    reader = open_columns([Path(file) for file in files], options)
    inspection, corrections = None, CorrectionList(options.corrections or {})
    with progress("Reading") as on_progress:
        for block in (widen(block, reader.channels) for block in reader.blocks(on_progress)):
            inspection = inspection or Inspection(block, corrections, is_judged=reader.is_judged)
            inspection.add(block)
            if (
                inspection.quality.snapshots == len(block)
                and reader.is_judged
                and (sparse := compressed_columns(block))
            ):
                reader.notes[FAULT + "compressed"] = (
                    f"{len(sparse)} channels were compressed by a historian. The samples that it left out "
                    "count as missing here, and the monitor joins them up"
                )
    if inspection is None:
        raise InputError(f"{reader.name} has no samples. Export it again")
    columns = shown_columns(reader.columns, inspection.named)
    notes = reader.notes | idle_note(reader.columns, inspection.named)
    return Inspected(reader.name, [inspection], list(notes.values()), reader.faults, columns)


async def _listen(url: str, seconds: float, settings: "Settings") -> "Inspected":
    import asyncio
    import time

    from modewatch.c37118.decoder import warm_up
    from modewatch.cli.inspect_tables import Inspected
    from modewatch.ingress.sources import open_source
    from modewatch.model.block import Block
    from modewatch.model.settings.loading import Override, load_settings
    from modewatch.naming.corrections import CorrectionList
    from modewatch.recordings.inspection import Inspection

    # Through the settings, so that a password or a certificate can come from the environment.
    known = [source for source in settings.sources if source.url == url]
    source = open_source(
        (known or load_settings(None, Override("the URL", ("sources",), [{"url": url}])).sources)[0]
    )
    source.correct(corrections := CorrectionList(settings.channels))
    warm_up()
    streams: dict[tuple[str, ...], Inspection] = {}
    behind_s = 0.0

    async def deliver(block: Block) -> None:
        nonlocal behind_s
        if not streams:
            deadline.reschedule(asyncio.get_running_loop().time() + seconds)
        if block.channels not in streams and len(streams) < MAX_STREAMS:
            streams[block.channels] = Inspection(block, corrections, voltages=source.voltages)
        if block.channels in streams and len(block):
            streams[block.channels].add(block)
            behind_s = time.time() - block.times[-1]

    try:
        async with asyncio.timeout(seconds) as deadline:
            await source.run(deliver)
    except TimeoutError:
        health = source.health
    if not streams:
        cause = health.detail or "Check the address and the IDCODE, or give more --seconds"
        raise InputError(f"no samples from {health.url} in {seconds:g} s. {cause}")
    faults = [f"{count:,} frames or messages were {fault}" for fault, count in health.faults.items() if count]
    faults += filter(None, [source.trouble])
    source.note({})
    notes = [*faults, *source.remarks.values()]
    if health.connections > 1:
        notes.append(f"it had to connect {health.connections} times")
    return Inspected(health.url, list(streams.values()), notes, faults, behind_s=behind_s)
