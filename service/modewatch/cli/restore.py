"""`modewatch restore`"""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from modewatch.cli.operator import Config, Storage, record, settings_of
from modewatch.model.errors import InputError


def restore(
    file: Annotated[Path, typer.Argument(help="What `modewatch backup` wrote.")],
    config: Config = None,
    storage: Storage = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Set aside what the storage folder holds. Nothing is deleted.")
    ] = False,
) -> None:
    """Put a backup into a storage folder. It refuses one that a service is using."""
    from modewatch.operators.credentials import operators_path
    from modewatch.operators.sessions import SignedOut
    from modewatch.storage import backup

    settings = settings_of(config, storage)
    folder = settings.storage.folder
    manifest, aside = backup.restore(file, folder, operators_path(settings), replace=replace)
    made = f"the backup of {datetime.fromtimestamp(manifest.made_at, UTC):%Y-%m-%d %H:%M:%S} UTC"
    record(settings, "restored", None, f"{made}, in {file.absolute()}")
    print(f"{folder.absolute()} now holds {made}.")
    if aside:
        print(f"What it held before is in {aside.absolute()}.")
    try:
        SignedOut(folder).end_all()  # the backup knows nothing of those who have signed out since
    except OSError as error:
        raise InputError(f"cannot end the sessions from before the restore: {error}") from None
