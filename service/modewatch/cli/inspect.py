"""`modewatch inspect`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from modewatch.cli.read_flags import with_read_flags
from modewatch.cli.terminal import print_notes, progress
from modewatch.model.errors import InputError
from modewatch.recordings.options import ReadOptions

if TYPE_CHECKING:
    from modewatch.cli.inspect_tables import Inspected

MAX_STREAMS = 2000


@with_read_flags
def inspect(
    sources: Annotated[list[str], typer.Argument(help="A live source's URL, or one recording's files.")],
    seconds: Annotated[
        float,
        typer.Option(min=0.1, max=3600, help="How long to wait for a live source, and to listen to it."),
    ] = 5,
    starter: Annotated[bool, typer.Option("--starter", help="Print only a starter configuration.")] = False,
    *,
    options: ReadOptions,
) -> None:
    """Show stations, channels, rate and data quality, and how each column was read."""
    import asyncio

    from modewatch.cli.inspect_tables import print_inspected
    from modewatch.recordings.starter import starter_configuration

    live = any("://" in source for source in sources)
    if live and (len(sources) > 1 or options != ReadOptions()):
        raise InputError("a live source is inspected alone. Give one URL, and no flags on how to read a file")
    found = asyncio.run(_listen(sources[0], seconds)) if live else _read(sources, options)
    for stream in found.streams:
        stream.judge_stamps()
    if starter:
        channels = [name for stream in found.streams for name in stream.channels]
        print(starter_configuration(channels, found.name if live else None))
    else:
        print_inspected(found)
    print_notes(found.notes)


def _read(files: list[str], options: ReadOptions) -> "Inspected":
    from modewatch.cli.inspect_tables import Inspected
    from modewatch.recordings.quality import Quality
    from modewatch.recordings.reading import open_recording
    from modewatch.recordings.rows import widen

    reader = open_recording([Path(file) for file in files], options)
    quality = Quality(reader.channels)
    with progress("Reading") as on_progress:
        for block in reader.blocks(on_progress):
            quality.add(widen(block, reader.channels))
    return Inspected(reader.name, [quality], list(reader.notes.values()), reader.columns)


async def _listen(url: str, seconds: float) -> "Inspected":
    import asyncio
    import time

    from modewatch.c37118.decoder import warm_up
    from modewatch.cli.inspect_tables import Inspected
    from modewatch.ingress.sources import open_source
    from modewatch.model.block import Block
    from modewatch.model.settings.loading import Override, load_settings
    from modewatch.recordings.quality import Quality

    # Through the settings, so that a password or a certificate can come from the environment.
    source = open_source(load_settings(None, Override("the URL", ("sources",), [{"url": url}])).sources[0])
    warm_up()
    streams: dict[tuple[str, ...], Quality] = {}
    behind_s = 0.0

    async def deliver(block: Block) -> None:
        nonlocal behind_s
        if not streams:
            deadline.reschedule(asyncio.get_running_loop().time() + seconds)
        if block.channels not in streams and len(streams) < MAX_STREAMS:
            streams[block.channels] = Quality(block.channels)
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
    notes = [f"{count:,} frames or messages were {fault}" for fault, count in health.faults.items() if count]
    if health.connections > 1:
        notes.append(f"it had to connect {health.connections} times")
    return Inspected(health.url, list(streams.values()), notes, behind_s=behind_s)
