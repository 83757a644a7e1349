"""Outside programs and ports for tests."""

import os
import shutil
import socket

import pytest


def lacking(reason):
    """Skips the test, except in CI, where nothing may skip."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def require(program):
    """The program's path, if it is installed."""
    path = shutil.which(program) or shutil.which(program, path="/usr/sbin:/sbin")
    if path is None:
        lacking(f"needs the program {program}")
    return path


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]
