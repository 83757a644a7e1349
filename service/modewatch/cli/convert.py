"""`modewatch convert`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from modewatch.cli.read_flags import with_read_flags
from modewatch.cli.terminal import print_notes, progress
from modewatch.model.channels import strays
from modewatch.model.errors import InputError
from modewatch.recordings.options import ReadOptions


@with_read_flags
def convert(
    files: Annotated[list[Path], typer.Argument(help="One recording, in one file or several.")],
    out: Annotated[Path, typer.Argument(help="The file to write: .csv, or .csv.gz to compress it.")],
    *,
    options: ReadOptions,
) -> None:
    """Write anything readable as plain CSV: time, then one column a channel."""
    from modewatch.recordings.plain import write_csv
    from modewatch.recordings.reading import open_recording

    # With the last name forgotten, a recording would be written over.
    if not out.name.lower().endswith((".csv", ".csv.gz")) and not (out.is_char_device() or out.is_fifo()):
        raise InputError(f"{out} would be written as CSV. End its name in .csv or .csv.gz")
    reader = open_recording(files, options)
    if out.exists() and any(map(out.samefile, files)):
        raise InputError(f"{out} is both read and written. Choose another name for the output")
    left_out = set(strays(reader.channels))
    channels = [name for at, name in enumerate(reader.channels) if at not in left_out]
    with progress("Converting") as report:
        rows = write_csv(out, reader.blocks(report), channels)
    print_notes(reader.notes.values())
    print(f"Wrote {rows:,} rows of {len(channels)} channels to {out}", file=sys.stderr)
