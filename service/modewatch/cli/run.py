"""`modewatch run`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from modewatch.model.errors import InputError

if TYPE_CHECKING:
    from modewatch.model.settings import Settings


def run(
    config: Annotated[Path | None, typer.Argument(help="A TOML configuration. Flags override it.")] = None,
    source: Annotated[
        list[str] | None,
        typer.Option(metavar="URL", help="Such as tcp://host:4712?id=7. Repeat it for more."),
    ] = None,
    broker: Annotated[
        str | None, typer.Option(metavar="URL", help="Such as mqtt://host:1883. Without it one is started.")
    ] = None,
    http: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="For the page and metrics: 127.0.0.1:8712.")
    ] = None,
    storage: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="For history and saved state: ./modewatch-data.")
    ] = None,
) -> None:
    """Run the service until it is stopped. SIGHUP makes it read the configuration again."""
    from modewatch.model.settings.loading import Override, load_settings

    flags = (
        Override("--source", ("sources",), [{"url": url} for url in source] if source else None),
        Override("--broker", ("broker", "url"), broker),
        Override("--http", ("http", "listen"), http),
        Override("--storage", ("storage", "folder"), storage),
    )

    def read() -> "Settings":
        settings = load_settings(config, *(flag for flag in flags if flag.value is not None))
        if not settings.sources:
            raise InputError("there is no source. Name one, such as --source 'tcp://192.0.2.10:4712?id=7'.")
        return settings

    settings = read()

    from modewatch.runtime.analysis.launching import start_early
    from modewatch.runtime.process import hangups, run_until_stopped

    async def main() -> None:
        hangup = hangups()
        start_early(settings)

        from modewatch.runtime.service import serve  # slow, so only once the signals are handled

        async with serve(settings) as service:
            while await hangup.wait():
                hangup.clear()
                await service.reload(read)

    run_until_stopped(main())
