"""The command line. Each module here imports its heavy packages late, so that `--help` is instant."""

import atexit
import gc
import io
import logging
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from modewatch.model.errors import InputError
from modewatch.model.version import __version__

# Each is a module here with a function, or a group of commands, of the same name.
COMMANDS = (
    "demo",
    "run",
    "replay",
    "estimate",
    "locate",
    "inspect",
    "convert",
    "simulate",
    "check",
    "points",
    "history",
    "incident",
    "operator",
    "audit",
    "backup",
    "restore",
    "survey",
    "worker",
)
YOUNG_OBJECTS = 50_000  # before garbage is looked for. Python's 700 makes the imports take a fifth longer


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"modewatch {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # The matrices are small, and BLAS threads only get in each other's way.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    gc.set_threshold(YOUNG_OBJECTS)
    atexit.register(gc.freeze)  # or Python ends by sweeping all that the libraries hold, for up to a second
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("modewatch").setLevel(logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a station's name may lie outside the terminal's code page
        sys.stdout.reconfigure(errors="backslashreplace")
    app = typer.Typer(
        help="Watch a power grid's oscillations.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    app.callback()(_options)
    for name in COMMANDS:
        command = getattr(import_module(f"{__name__}.{name}"), name)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command()(command)
    try:
        app(prog_name="modewatch")
    except InputError as error:
        print(f"modewatch: {error}", file=sys.stderr)
        sys.exit(2)
