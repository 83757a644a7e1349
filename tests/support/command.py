"""The command line, run in the test's own process so that the kernels load once."""

import io
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest.mock import patch

from modewatch.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def modewatch(*arguments):
    out, err = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), io.StringIO()
    status = 0
    with patch("sys.argv", ["modewatch", *map(str, arguments)]), redirect_stdout(out), redirect_stderr(err):
        try:
            with patch("logging.basicConfig"):  # its handler would outlive the redirection
                main()
        except SystemExit as stop:
            status = stop.code
    return Outcome(status, out.buffer.getvalue().decode(), err.getvalue())
