"""`modewatch check`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from modewatch.cli.terminal import printable
from modewatch.model.errors import InputError


def check(config: Annotated[Path, typer.Argument(help="A TOML configuration.")]) -> None:
    """Validate a configuration, with the environment's overrides. It connects to nothing."""
    from modewatch.model.settings.loading import load_settings
    from modewatch.runtime.exposure import exposures
    from modewatch.runtime.preflight import preflight

    settings = load_settings(config)
    try:
        checked = preflight(settings)
    except InputError as error:
        raise InputError(f"{config}: {error}") from None
    lines = [("source", source.health.url) for source in checked.sources] or [
        ("source", "none; use --source")
    ]
    lines += [("zone", f"{name}: {' '.join(zone.channels)}") for name, zone in settings.zones.items()]
    lines += [
        ("broker", checked.broker.url if checked.broker else f"embedded, on {settings.broker.listen}"),
        ("http", settings.http.listen + (", with a token" if checked.token else "")),
        ("storage", str(settings.storage.folder.absolute())),
    ]
    if settings.cluster.servers:
        lines.append(("cluster", " ".join(settings.cluster.servers)))
    print(f"{config} is valid.")
    for label, text in lines:
        print(f"  {label:8} {printable(text)}")
    for exposure in exposures(settings):
        print(f"warning: {exposure}", file=sys.stderr)
