"""`modewatch operator`"""

import getpass
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from modewatch.cli.terminal import printable
from modewatch.model.errors import InputError

if TYPE_CHECKING:
    from modewatch.operators.credentials import Operators

operator = typer.Typer(
    help="Say who may act on incidents. Run it on the monitor's host; no restart is needed.",
    no_args_is_help=True,
)

Name = Annotated[str, typer.Argument(help="A person, or a desk. It is recorded with each action.")]
Config = Annotated[Path | None, typer.Option(help="The service's configuration.")]
Storage = Annotated[Path | None, typer.Option(metavar="FOLDER", help="Or its storage folder.")]
PasswordFile = Annotated[
    Path | None, typer.Option(help="A file that holds the password. Else it is asked for.")
]


@operator.command()
def add(
    name: Name, config: Config = None, storage: Storage = None, password_file: PasswordFile = None
) -> None:
    """Add an operator, or give one a new password."""
    operators, password = _operators(config, storage), password_of(name, password_file)
    if password_file is None and getpass.getpass("Once more: ") != password:
        raise InputError("the two passwords differ. Nothing was changed")
    operators.add(name, password)
    print(f"{name} is an operator in {operators.path.absolute()}")


@operator.command()
def remove(name: Name, config: Config = None, storage: Storage = None) -> None:
    """Remove an operator, and end their sessions. What they did stays in the history."""
    _operators(config, storage).remove(name)


@operator.command("list")
def list_operators(config: Config = None, storage: Storage = None) -> None:
    """Name the operators."""
    operators = _operators(config, storage)
    if not (names := operators.names()):
        print(f"note: there is no operator in {operators.path.absolute()}", file=sys.stderr)
    for name in names:
        print(printable(name))


def password_of(name: str, path: Path | None) -> str:
    """It is never a flag, which other users of the host could read."""
    from modewatch.ingress.security import read_password
    from modewatch.model.settings.source import Credentials

    if path is not None:
        return read_password(Credentials(password_file=path)) or ""
    if not sys.stdin.isatty():
        raise InputError("there is no terminal to ask for the password. Give --password-file")
    return getpass.getpass(f"Password of {printable(name)}: ")


def _operators(config: Path | None, storage: Path | None) -> "Operators":
    from modewatch.model.settings.loading import Override, load_settings
    from modewatch.operators.credentials import Operators, operators_path

    flags = [Override("--storage", ("storage", "folder"), storage)] if storage else []
    return Operators(operators_path(load_settings(config, *flags)))
