"""A user's own estimator in a process of its own, where its failure, crash or endless loop harms no zone.

A question is a line of JSON and then the samples' bytes. The answer is a line of JSON.
"""

import faulthandler
import json
import os
import subprocess
import sys
import weakref
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from modewatch.estimators import own
from modewatch.model.block import Complexes, Floats

ANSWER_S = 10.0  # fits come 15 s apart
FIRST_ANSWER_S = 60.0  # with its imports, and whatever it compiles
LONGEST_CAUSE = 200


class EstimatorProcess:
    """Starts at the first question, and again after it has died. It ends with this object."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._thread = ThreadPoolExecutor(1, "own-estimator")
        self._child: subprocess.Popen[bytes] | None = None

    def ask(self, samples: Floats, rate_hz: float) -> Future[Complexes | str]:
        """Never waits. The future has the poles, or else the cause of the failure in a few words."""
        return self._thread.submit(self._answer, samples, rate_hz)

    def _answer(self, samples: Floats, rate_hz: float) -> Complexes | str:
        limit_s = ANSWER_S if self._child else FIRST_ANSWER_S
        try:
            child = self._child = self._child or self._start()
            assert child.stdin and child.stdout
            question = json.dumps([samples.shape, rate_hz, limit_s]).encode()
            child.stdin.write(question + b"\n" + np.ascontiguousarray(samples, float).tobytes())
            child.stdin.flush()
            answer = json.loads(child.stdout.readline())
        except (OSError, ValueError):
            if self._child:
                self._child, _ = None, self._end()
            return f"it crashed, or took more than {limit_s:g} s"
        if "error" in answer:
            return str(answer["error"])
        return np.array([complex(*pole) for pole in answer["poles"]], complex)

    def _start(self) -> subprocess.Popen[bytes]:
        # -P keeps the working folder off the path. In its own session, Ctrl-C is not the child's to handle.
        command = [sys.executable, "-P", "-m", __name__, self._name]
        child = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
        )
        self._end = weakref.finalize(self, _end, child)
        return child


def _end(child: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), child:
        child.kill()


def _serve(name: str) -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what the estimator prints goes to the log
    if hasattr(os, "nice"):
        os.nice(10)
    while line := sys.stdin.buffer.readline():
        shape, rate_hz, limit_s = json.loads(line)
        samples = np.frombuffer(sys.stdin.buffer.read(8 * shape[0] * shape[1])).reshape(shape)
        # This watchdog needs neither the interpreter nor the parent, and logs where the estimator was.
        faulthandler.dump_traceback_later(limit_s, exit=True)
        answer: dict[str, object]
        try:
            poles = own.poles_of(name, own.load(name), samples, rate_hz).values
            answer = {"poles": [(pole.real, pole.imag) for pole in poles.tolist()]}
        except Exception as error:
            answer = {"error": " ".join(f"{type(error).__name__}: {error}".split())[:LONGEST_CAUSE]}
        faulthandler.cancel_dump_traceback_later()
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    _serve(sys.argv[1])
