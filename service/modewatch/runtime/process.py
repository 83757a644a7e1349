"""The process around the service: its event loop, its signals and its threads."""

import asyncio
import logging
import os
import signal
import sys
import threading
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from modewatch.runtime.garbage import ration_collections

log = logging.getLogger(__name__)

WARM_UP_THREAD = "warm-up"
SLOW_START_S = 5.0
SWITCH_S = 0.0002  # the longest that another thread keeps the interpreter from a phasor; Python's own is 5 ms


def run_until_stopped(main: Coroutine[Any, Any, None]) -> None:
    """Run on uvloop. SIGTERM or SIGINT cancels `main`, and once it has tidied up this returns normally."""
    if sys.platform == "win32":
        with suppress(KeyboardInterrupt), asyncio.Runner() as runner:
            runner.run(main)
    else:
        import uvloop

        uvloop.run(_until_signal(main))
    if any(thread.name == WARM_UP_THREAD for thread in threading.enumerate()):
        # A compiler cannot be interrupted, and may crash if the interpreter is taken down around it.
        sys.stdout.flush()
        os._exit(0)


async def _until_signal(main: Coroutine[Any, Any, None]) -> None:
    task = asyncio.create_task(main)

    def stop() -> None:
        if not task.cancelling():  # a second signal must not cut the goodbye short
            task.cancel()

    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop)
    with suppress(asyncio.CancelledError):
        await task


def hangups() -> asyncio.Event:
    """Is set by each SIGHUP from now on, which would otherwise end the process."""
    heard = asyncio.Event()
    if sys.platform != "win32":
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, heard.set)
    return heard


async def prepare(warm_up: Callable[[], None], until: Callable[[], Awaitable[None]] | None = None) -> None:
    """Load the kernels while the probes go on answering, and tune the interpreter for short delays.

    `until` waits for another process that does the same.
    """
    done: Future[None] = Future()
    done.set_running_or_notify_cancel()

    def work() -> None:
        try:
            warm_up()
            done.set_result(None)
        except BaseException as error:
            done.set_exception(error)

    thread = threading.Thread(target=work, name=WARM_UP_THREAD, daemon=True)
    thread.start()
    loop = asyncio.get_running_loop()
    note = loop.call_later(SLOW_START_S, log.info, "Preparing the kernels. A first start must compile them.")
    try:
        await asyncio.wrap_future(done)
        if until:
            await until()
    finally:
        note.cancel()
    thread.join()
    sys.setswitchinterval(SWITCH_S)
    ration_collections()
