"""Compiles the per-sample loops with numba: once, on several cores, and into a folder that can be written.

A kernel is written as plain loops over numbers. Array expressions, slice assignments and NumPy's functions
run no faster there, and each adds up to seconds to the first start.
"""

import gc
import os
import stat
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])
Step = partial[Any]
"""A kernel with its arrays. Each call works on what they then hold."""

MOST_HELPERS = 3  # each is a process of some 200 MB
FUSED = {"contract"}  # a product and a sum in one step
REORDERED = {"contract", "reassoc"}  # and sums in any order, so that they take several numbers at once

_OPTIONS: dict[str, Any] = {"no_cfunc_wrapper": True, "error_model": "numpy"}
_KERNELS: dict[str, tuple[Any, str | tuple[Any, ...]]] = {}


def kernel(
    arguments: str | tuple[Any, ...], *, fastmath: set[str] | None = None, brief: bool = False
) -> Callable[[Function], Function]:
    """`arguments` are numba's types for the usual call, which `load` prepares.

    A `brief` one keeps the interpreter's lock: winning it back from another thread would take far longer.
    """

    def compiled(function: Function) -> Function:
        options: dict[str, Any] = _OPTIONS | {"nogil": not brief, "fastmath": fastmath or False}
        try:
            made = numba.njit(cache=True, **options)(function)
        except RuntimeError:  # neither the package's folder nor the user's cache can be written
            made = numba.njit(cache=_use_temporary_folder(), **options)(function)
        types = f"({arguments},)" if isinstance(arguments, str) else arguments
        _KERNELS[f"{function.__module__}:{function.__name__}"] = made, types
        return cast(Function, made)

    return compiled


def part(function: Function) -> Function:
    """A function that only kernels call."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return cast(Function, numba.njit(forceinline=True, **options)(function))


def step_of(kernel: Callable[..., Any], *arguments: object) -> Step:
    return partial(kernel, *arguments)


def direct(step: Step, *later: object) -> Step:
    """For a step that is taken at every frame: the types of its arguments are looked at now, and never again.

    `later` are examples of the arguments that each call adds.
    """
    made: Any = step.func
    if not hasattr(made, "compile"):  # under NUMBA_DISABLE_JIT
        return step
    types = tuple(map(numba.typeof, (*step.args, *later)))
    made.compile(types)
    return partial(made.get_overload(types), *step.args)


def load(prefix: str | tuple[str, ...] = "", *, but: tuple[str, ...] = (), alone: bool = False) -> None:
    """Reads the imported kernels of modules so named from the cache, and compiles those that it lacks.

    Other processes help with that, unless it is to work `alone`.
    """
    names = [name for name in _KERNELS if name.startswith(prefix) and not name.startswith(but)]
    helpers = _Helpers([] if alone else names)
    try:
        with event.install_listener("numba:compile", helpers):
            while names:
                _load(names.pop(0))
    finally:
        helpers.stop()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _load(name: str) -> None:
    made, types = _KERNELS[name]
    if hasattr(made, "compile"):  # not under NUMBA_DISABLE_JIT
        made.compile(types)


class _Helpers(event.Listener):
    """Once something must be compiled, other processes fill the cache from the far end of what is left."""

    def __init__(self, left: list[str]) -> None:
        self._left = left
        self._processes: list[subprocess.Popen[bytes]] | None = None

    def on_start(self, _: object) -> None:
        if self._processes is not None:
            return
        self._processes = []
        count = min(usable_cores() - 1, MOST_HELPERS, len(self._left) // 2)
        command = [sys.executable, "-P", "-c", f"import {__name__} as kernels; kernels.fill_cache()"]
        nowhere = subprocess.DEVNULL
        for number in range(count):
            try:
                share = self._left[::-1][number::count]
                started = subprocess.Popen(
                    command + share, stdin=subprocess.PIPE, stdout=nowhere, stderr=nowhere
                )
            except OSError:  # then this process compiles them all
                return
            self._processes.append(started)

    def on_end(self, _: object) -> None:
        pass

    def stop(self) -> None:
        for process in self._processes or []:
            process.kill()
            process.communicate()


def fill_cache() -> None:
    """A helper's work: the kernels on its command line. It ends with the process that started it."""

    def outlive_nobody() -> None:
        os.read(0, 1)
        os._exit(0)

    gc.disable()  # it is soon over
    threading.Thread(target=outlive_nobody, daemon=True).start()
    for name in sys.argv[1:]:
        import_module(name.partition(":")[0])
        _load(name)


def _use_temporary_folder() -> bool:
    """The cache holds code, so only a folder that nobody else can write to will do."""
    if sys.platform == "win32":
        return False
    try:
        folder = Path(tempfile.gettempdir(), f"modewatch-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return False
    is_private = stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077
    if not (is_private and os.access(folder, os.W_OK)):
        return False
    os.environ["NUMBA_CACHE_DIR"] = str(folder)
    numba.config.reload_config()
    return True
