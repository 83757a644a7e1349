"""Starts an analysis process. It imports little, so that one can load while the service itself does."""

import logging
import mmap
import os
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Literal, NamedTuple

from modewatch.model.settings import MAX_ZONES, Settings

SLOT_BYTES = 2**20  # of shared memory for each zone: two seconds of 250 PMUs, or 11 of the widest snapshots
SLOTS = 2 * MAX_ZONES  # a zone that has left keeps its own a while. Only pages in use take memory
MOST_BY_DEFAULT = 8  # each takes some 200 MB, and one event loop cannot feed more

Start = Literal["plain", "awaited", "beside_phasors"]
"""One that is awaited by a person says that it is ready before its slowest import. One that starts while
phasors are being made gives way to them from its first import on."""

_early: list["Launched"] = []


class Launched(NamedTuple):
    link: socket.socket
    """For requests and replies."""
    memory: mmap.mmap | None
    """For samples. Where there is none to be had, they go through the link."""
    end: Callable[[], object]
    """Returns once it is gone."""
    pids: tuple[int, ...] = ()
    """Its own, unless it is a thread."""


def process_count(settings: Settings, most_by_default: int = MOST_BY_DEFAULT) -> int:
    """How many to start at most. With none, the analysis runs on a thread."""
    if sys.platform == "win32":  # a child cannot inherit a socket there
        return 0
    if settings.analysis_processes is not None:
        return settings.analysis_processes
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return min(max(cores - 1, 1), most_by_default)


def start_early(settings: Settings) -> None:
    """The first call of `start_process` then gets this one."""
    if process_count(settings):
        try:
            _early.append(start_process("awaited"))
        except OSError:  # the next try says why
            return


def start_process(start: Start = "plain") -> Launched:
    if _early:
        return _early.pop()
    with ExitStack() as theirs, ExitStack() as on_failure:
        link, other_end = socket.socketpair()
        on_failure.enter_context(link)
        theirs.enter_context(other_end)
        memory, inherited = None, [other_end.fileno()]
        with suppress(OSError):  # as under a limit on the size of files
            file = _nameless_file()
            theirs.callback(os.close, file)
            os.ftruncate(file, SLOTS * SLOT_BYTES)
            memory = mmap.mmap(file, 0)
            inherited.append(file)
        level = logging.getLogger("modewatch").getEffectiveLevel()
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", __package__, start, *map(str, (level, *inherited))],
            stdin=subprocess.PIPE,  # which closes when this process ends, however it does
            stdout=subprocess.DEVNULL,
            pass_fds=inherited,
        )
        on_failure.pop_all()

    def end() -> None:
        child.kill()
        child.communicate()

    return Launched(link, memory, end, (child.pid,))


def start_thread(start: Start = "plain") -> Launched:
    """The same in this process. It ends when the link is closed."""
    link, other_end = socket.socketpair()

    def work() -> None:
        with other_end:
            from modewatch.runtime.analysis.host import serve

            serve(other_end, None)

    threading.Thread(target=work, name="analysis", daemon=True).start()
    return Launched(link, None, lambda: None)


def _nameless_file() -> int:
    """It leaves nothing behind after a crash, and on Linux is not bound by the size of /dev/shm."""
    if sys.platform == "linux" and hasattr(os, "memfd_create"):
        return os.memfd_create("modewatch-samples")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())
