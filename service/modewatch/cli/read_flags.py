"""The flags that say how to read a file, shared by every command that reads one."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import Field, fields
from typing import Annotated, Any

import typer

from modewatch.model.errors import InputError
from modewatch.recordings.options import ReadOptions

_FLAGS = [field for field in fields(ReadOptions) if "help" in field.metadata]


def with_read_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Turns a command's keyword `options: ReadOptions` into one flag for each of its fields."""

    @functools.wraps(command)
    def wrapped(**arguments: Any) -> None:
        given = {field.name: arguments.pop(f"read_{field.name}") for field in _FLAGS}
        given["columns"] = dict(_name_and_reading(text) for text in given["columns"] or [])
        command(**arguments, options=ReadOptions(**given))

    own = [
        parameter
        for parameter in inspect.signature(command).parameters.values()
        if parameter.name != "options"
    ]
    parameters = [*own, *map(_flag, _FLAGS)]
    wrapped.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapped


def _flag(field: Field[Any]) -> inspect.Parameter:
    option = typer.Option(
        field.metadata.get("flag", "--" + field.name.replace("_", "-")),
        help=field.metadata["help"],
        metavar=field.metadata.get("metavar"),
        rich_help_panel="How to read the file, where that cannot be told from it",
        show_default=False,
    )
    kind, default = (list[str] | None, None) if field.name == "columns" else (field.type, field.default)
    return inspect.Parameter(
        f"read_{field.name}",
        inspect.Parameter.KEYWORD_ONLY,
        default=default,
        annotation=Annotated[kind, option],
    )


def _name_and_reading(text: str) -> tuple[str, str]:
    name, equals, reading = text.rpartition("=")
    if not (name and equals and reading):
        raise InputError(f"--column {text!r} is not NAME=AS: write it like --column 'Tag 17=OSLO.freq'")
    return name, reading
