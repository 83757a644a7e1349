"""The real service under a load, with Mosquitto, and what it uses of the machine. It needs Linux."""

import os
import re
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from benchmarks.latency import RATE_HZ, Delays, Load
from benchmarks.speed import release
from benchmarks.speed.row import ROOT
from tests.support.mosquitto import Mosquitto
from tests.support.processes import analysis_processes
from tests.support.service import Service


class Played(NamedTuple):
    delays: Delays
    cores: float
    """What the service and its analysis processes have used together."""
    loop_cores: float
    """Of that, the event loop's part."""


class Plant(ExitStack):
    """This process and the broker keep off the first core, as the service's analysis does by itself."""

    def __init__(self, load: Load, tree: Path = ROOT) -> None:
        super().__init__()
        self.load, self.cores = load, sorted(os.sched_getaffinity(0))
        with ExitStack() as stack:
            folder = Path(stack.enter_context(TemporaryDirectory()))
            stack.callback(os.sched_setaffinity, 0, self.cores)
            os.sched_setaffinity(0, self.cores[1:] or self.cores)
            self.broker = stack.enter_context(Mosquitto(folder))
            anywhere = ["taskset", "-c", ",".join(map(str, self.cores))]
            self.service = Service(folder, [], self.broker, load.settings(), wrapper=anywhere)
            with release.running(tree):
                self.service.start()
            stack.callback(self.service.process.wait)
            stack.callback(self.service.process.kill)
            load.accept()
            self.push(stack.pop_all())

    def analysed(self) -> float:
        return self.service.metric("zone_snapshots_total")

    def fill(self, seconds: int) -> None:
        self.load.fill(seconds, self.analysed)

    def play(self, seconds: int, *, together: bool) -> Played:
        before_s, sent = self._processor_s(), self.load.sent
        delays = self.load.play(seconds, self.broker.port, together=together)
        return Played(delays, *(self._processor_s() - before_s) * RATE_HZ / (self.load.sent - sent))

    def peak_mb(self) -> float:
        """The sum of each process's most. Libraries that they share count in each."""
        statuses = (Path(f"/proc/{process.pid}/status").read_text() for process in self._processes())
        return sum(int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) for status in statuses) * 1024 / 1e6

    def _processes(self) -> list:
        return [self.service.process, *analysis_processes(self.service.process)]

    def _processor_s(self) -> np.ndarray:
        """With that of children which have ended."""
        main = self.service.process
        loop = next(thread for thread in main.threads() if thread.id == main.pid)
        all_s = sum(sum(process.cpu_times()[:4]) for process in self._processes())
        return np.array([all_s, loop.user_time + loop.system_time])
