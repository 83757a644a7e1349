"""The running service on one core, under a national grid's load: `python -m benchmarks.speed.live`.

The senders, Mosquitto and the subscriber share the other cores. It needs Linux.
"""

import argparse
import os
import re
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.latency import RATE_HZ, Load
from benchmarks.speed.row import Row
from tests.support.bus import wait_for
from tests.support.mosquitto import Mosquitto
from tests.support.service import Service

RUSH_S = 5


def measure(
    zones: int = 20, pmus: int = 1000, seconds: int = 300, past_s: int = 700, together: bool = False
) -> list[Row]:
    """`past_s` of data go first, as fast as they are taken, so that every window is full.

    The zones' frames come evenly spread over each 20 ms, or else `together` at its start.
    """
    cores = sorted(os.sched_getaffinity(0))
    with TemporaryDirectory() as folder, ExitStack() as stack:
        stack.callback(os.sched_setaffinity, 0, cores)
        os.sched_setaffinity(0, cores[1:] or cores)
        load = stack.enter_context(Load(zones, pmus // zones, past_s + seconds))
        broker = stack.enter_context(Mosquitto(Path(folder)))
        service = Service(Path(folder), [], broker, load.settings(), wrapper=["taskset", "-c", str(cores[0])])
        stack.push(service.start())  # the first start may have to compile
        service.stop()
        started_s = time.monotonic()
        service.start()
        ready_s = time.monotonic() - started_s

        load.accept()
        for _ in range(past_s // RUSH_S):
            load.rush(RUSH_S)
            wait_for(lambda: service.metric("zone_snapshots_total") >= zones * load.sent)
        started_s, cpu_s = time.monotonic(), sum(service.process.cpu_times()[:2])
        delays = load.play(seconds, broker.port, together=together)
        share = (sum(service.process.cpu_times()[:2]) - cpu_s) / (time.monotonic() - started_s)
        lost = zones * load.sent - service.metric("zone_snapshots_total")
        peak_mb = (
            int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{service.process.pid}/status").read_text())[0])
            / 1e3
        )

    (median, bare_median), (tail, bare_tail) = delays.at(50), delays.at(99)
    return [
        Row(
            f"{pmus:,} PMUs at {RATE_HZ} frames a second in {zones} zones, live over TCP for {seconds} s",
            "one core",
            f"{share:.0%} of it",
            "",
            f"{lost:.0f} frames lost; {peak_mb:.0f} MB at most",
        ),
        Row(
            "frame in to phasor at a subscriber, under that load: median and 99 %",
            "a bare hop through the broker",
            f"{median:.1f} and {tail:.1f} ms",
            f"{bare_median:.1f} and {bare_tail:.1f} ms",
            f"99 % within {tail - bare_tail:.1f} ms more; {np.isinf(delays.phasors).sum()} of "
            f"{delays.phasors.size:,} never came",
        ),
        Row("start to ready, with cached kernels", "", f"{ready_s:.1f} s", "", ""),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for flag in ("--zones", "--pmus", "--seconds", "--past-s"):
        parser.add_argument(flag, type=int, default=argparse.SUPPRESS)
    parser.add_argument("--together", action="store_true")
    for row in measure(**vars(parser.parse_args())):
        print(" | ".join(row))
