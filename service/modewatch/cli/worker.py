"""`modewatch worker`"""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from modewatch.model.errors import InputError


def worker(
    config: Annotated[Path, typer.Argument(help="A TOML configuration, the same for every member.")],
    ingress: Annotated[
        bool, typer.Option("--ingress", help="Bring in the sources' samples, and serve no zone. Run two.")
    ] = False,
    http: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="For the page and metrics: 127.0.0.1:8712.")
    ] = None,
    storage: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="For this member's history: ./modewatch-data.")
    ] = None,
) -> None:
    """Run one member of a cluster on NATS JetStream, until it is stopped."""
    from modewatch.model.settings.loading import Override, load_settings

    flags = (
        Override("--http", ("http", "listen"), http),
        Override("--storage", ("storage", "folder"), storage),
    )
    settings = load_settings(config, *(flag for flag in flags if flag.value is not None))
    if not settings.cluster.servers:
        raise InputError(f'{config} names no NATS server. Add [cluster] with servers = ["HOST:4222"].')
    if ingress and not settings.sources:
        raise InputError(f"{config} has no source for an ingress. Add [[sources]] with a url.")
    if not ingress and not settings.broker.url:
        raise InputError(
            f'{config} names no broker for the workers to share. Add [broker] with url = "mqtt://HOST".'
        )
    if find_spec("nats") is None:
        raise InputError("a cluster needs the package nats-py. Install modewatch[cluster].")

    import asyncio

    from modewatch.runtime.process import hangups, run_until_stopped

    async def main() -> None:
        hangups()  # which would end the process. The member takes them up once it has started

        from modewatch.runtime.cluster.member import join  # slow, so only once the signals are handled

        async with join(settings, ingress=ingress):
            await asyncio.Event().wait()

    run_until_stopped(main())
