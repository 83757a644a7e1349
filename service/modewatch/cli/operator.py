"""`modewatch operator`"""

import getpass
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from modewatch.cli.terminal import printable
from modewatch.model.errors import InputError

if TYPE_CHECKING:
    from modewatch.model.settings import Settings
    from modewatch.operators.credentials import Operators
    from modewatch.storage.audit import Event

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
    settings = settings_of(config, storage)
    operators, password = _operators(settings), password_of(name, password_file)
    if password_file is None and getpass.getpass("Once more: ") != password:
        raise InputError("the two passwords differ. Nothing was changed")
    is_known = name in operators.names()
    operators.add(name, password)
    record(settings, "password_changed" if is_known else "operator_added", name)
    print(f"{name} is an operator in {operators.path.absolute()}")


@operator.command()
def remove(name: Name, config: Config = None, storage: Storage = None) -> None:
    """Remove an operator, and end their sessions. What they did stays in the history."""
    settings = settings_of(config, storage)
    _operators(settings).remove(name)
    record(settings, "operator_removed", name)


@operator.command("list")
def list_operators(config: Config = None, storage: Storage = None) -> None:
    """Name the operators."""
    operators = _operators(settings_of(config, storage))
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


def settings_of(config: Path | None, storage: Path | None) -> "Settings":
    from modewatch.model.settings.loading import Override, load_settings

    flags = [Override("--storage", ("storage", "folder"), storage)] if storage else []
    return load_settings(config, *flags)


def record(settings: "Settings", event: "Event", name: str | None, text: str = "") -> None:
    """Puts what a command did into the audit trail, with the host's user who ran it."""
    from modewatch.storage.audit import AuditEntry, AuditTrail

    try:
        user = os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        user = str(os.getuid())
    entry = AuditEntry(event=event, name=name, origin=f"user {user}", text=text)
    AuditTrail(settings.storage.folder).write(entry)


def _operators(settings: "Settings") -> "Operators":
    from modewatch.operators.credentials import Operators, operators_path

    return Operators(operators_path(settings))
