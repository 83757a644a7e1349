"""Looking at processes that may end at any moment."""

from contextlib import suppress

import psutil


def is_alive(process, name=None):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != "zombie" and name in (None, process.name())
    return False


def descendants(process, name=None):
    return [child for child in process.children(recursive=True) if is_alive(child, name)]


def analysis_processes(process):
    return [child for child in descendants(process) if "modewatch.runtime.analysis" in child.cmdline()]
