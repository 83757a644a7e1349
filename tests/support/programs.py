"""Outside programs and ports for tests."""

import os
import shutil
import socket

import pytest


def require(program):
    """The program's path. Without it the test skips, except in CI, where nothing may skip."""
    path = shutil.which(program) or shutil.which(program, path="/usr/sbin:/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs the program {program}")
    return path


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]
