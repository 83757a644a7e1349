"""Outside programs and ports for tests."""

import os
import shutil
import socket
from contextlib import suppress
from itertools import cycle, islice

import pytest

FIRST_PORTS = range(20_000, 32_000, 1000)  # below those that the system hands out to any socket


def lacking(reason):
    """Skips the test, except in CI, where nothing may skip."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def require(program):
    """The program's path, if it is installed."""
    path = shutil.which(program) or shutil.which(program, path="/usr/sbin:/sbin")
    if path is None:
        lacking(f"needs the program {program}")
    return path


def _own_ports():
    """Listening on a range's first port keeps the other test processes out of that range."""
    for first in FIRST_PORTS:
        with suppress(OSError), socket.create_server(("127.0.0.1", first)):
            yield from cycle(range(first + 1, first + FIRST_PORTS.step))


_OWN_PORTS = _own_ports()


def free_port():
    """It stays free until its server binds it, and while that server restarts."""
    for port in islice(_OWN_PORTS, FIRST_PORTS.step):
        with (
            suppress(OSError),
            socket.create_server(("127.0.0.1", port)),
            socket.socket(type=socket.SOCK_DGRAM) as udp,
        ):
            udp.bind(("127.0.0.1", port))
            return port
    raise OSError(f"no port is free from {FIRST_PORTS.start} to {FIRST_PORTS.stop}")
