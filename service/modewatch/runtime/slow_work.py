"""The threads that do the zones' slow work."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import ParamSpec, TypeVar

from modewatch.storage.background import give_way

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

MOST_THREADS = 32
MOST_TURNS = 4  # more gain nothing, as they share the interpreter
TURN_S = 0.25  # of the second that a zone has for its work


class SlowWork(ThreadPoolExecutor):
    """Jobs take turns, and leave one core to the event loop. Many at once would keep it from the interpreter.

    A job that overruns its turn goes on beside the next, so that it makes no other zone late.
    """

    def __init__(self, cores: int) -> None:
        super().__init__(MOST_THREADS, "slow-work", give_way)
        self._turns = min(MOST_TURNS, max(1, cores - 1))
        self._running: dict[int, float] = {}  # by thread, when its job began
        self._ended = threading.Condition()

    def submit(
        self, work: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Result]:
        def in_turn() -> Result:
            self._wait_for_turn()
            try:
                return work(*args, **kwargs)
            finally:
                with self._ended:
                    del self._running[threading.get_ident()]
                    self._ended.notify()

        return super().submit(in_turn)

    def _wait_for_turn(self) -> None:
        with self._ended:
            while (
                sum(time.monotonic() - began_s < TURN_S for began_s in self._running.values()) >= self._turns
            ):
                self._ended.wait(TURN_S)
            self._running[threading.get_ident()] = time.monotonic()
