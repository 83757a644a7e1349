"""`modewatch backup`"""

from pathlib import Path
from typing import Annotated

import typer

from modewatch.cli.operator import Config, Storage, settings_of


def backup(
    out: Annotated[
        Path, typer.Argument(help="A new zip file. Keep it secret: it holds the operators' file.")
    ],
    config: Config = None,
    storage: Storage = None,
) -> None:
    """Copy the history, saved state, samples and operators into one file. The service may be running."""
    from modewatch.operators.credentials import operators_path
    from modewatch.storage.backup import back_up

    settings = settings_of(config, storage)
    manifest = back_up(settings.storage.folder, operators_path(settings), out)
    size = f"{len(manifest.files)} files, {out.stat().st_size / 1e6:,.1f} MB"
    print(f"{settings.storage.folder.absolute()} is backed up in {out.absolute()} ({size}).")
