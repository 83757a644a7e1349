"""The running service on one core, under a national grid's load: `python -m benchmarks.speed.live`.

The senders, Mosquitto and the subscriber share the other cores. It needs Linux.
"""

import argparse
import multiprocessing
import os
import re
import selectors
import socket
import time
from binascii import crc_hqx
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from benchmarks.latency import RATE_HZ, SETTLE_S, Load
from benchmarks.speed.row import Row
from modewatch.c37118.frames import Command, pack_command
from tests.support.mosquitto import Mosquitto
from tests.support.service import Service

BARE_S = 10


def _receive_only(ports: list[int], pipe) -> None:
    """The least that any receiver must do: wait for each frame, read it and check its sum."""
    with selectors.DefaultSelector() as waits:
        waits.register(pipe, selectors.EVENT_READ)
        for port in ports:
            link = socket.create_connection(("127.0.0.1", port))
            link.sendall(pack_command(1, Command.START))
            waits.register(link, selectors.EVENT_READ)
        started_s = time.process_time()
        while pipe not in (ready := [key.fileobj for key, _ in waits.select()]):
            for link in ready:
                crc_hqx(link.recv(65536), 0xFFFF)
    pipe.send(time.process_time() - started_s)


def bare_s(zones: int, pmus: int, core: int, broker_port: int) -> float:
    """CPU seconds a frame of a process that only receives the same load, on the service's core."""
    with Load(zones, pmus // zones, BARE_S) as load:
        ports = [concentrator.listener.getsockname()[1] for concentrator in load.concentrators]
        pipe, other_end = multiprocessing.Pipe()
        receiver = multiprocessing.get_context("spawn").Process(target=_receive_only, args=(ports, other_end))
        receiver.start()
        load.callback(receiver.kill)
        os.sched_setaffinity(receiver.pid, {core})
        load.accept()
        load.play(BARE_S, broker_port, together=True)
        pipe.send("done")
        return pipe.recv() / (zones * load.sent)


def processor_s(process: psutil.Process) -> np.ndarray:
    """Of all its threads, and of the event loop's."""
    loop = next(thread for thread in process.threads() if thread.id == process.pid)
    return np.array([sum(process.cpu_times()[:2]), loop.user_time + loop.system_time])


def measure(zones: int = 20, pmus: int = 5000, seconds: int = 120, past_s: int = 620) -> list[Row]:
    """`past_s` of data go first, as fast as they are taken, so that every window is full.

    Then the zones' frames come all at the same instant, and then evenly spread over each 20 ms.
    """
    cores, delays, used_s = sorted(os.sched_getaffinity(0)), {}, {}
    with TemporaryDirectory() as folder, ExitStack() as stack:
        stack.callback(os.sched_setaffinity, 0, cores)
        os.sched_setaffinity(0, cores[1:] or cores)
        load = stack.enter_context(Load(zones, pmus // zones, past_s + 2 * (seconds + SETTLE_S)))
        broker = stack.enter_context(Mosquitto(Path(folder)))
        service = Service(Path(folder), [], broker, load.settings(), wrapper=["taskset", "-c", str(cores[0])])
        stack.push(service.start())
        load.accept()
        load.fill(past_s, lambda: service.metric("zone_snapshots_total"))
        for together in (True, False):
            before_s = processor_s(service.process)
            delays[together] = load.play(seconds, broker.port, together=together)
            used_s[together] = processor_s(service.process) - before_s
        lost = zones * load.sent - service.metric("zone_snapshots_total")
        status = Path(f"/proc/{service.process.pid}/status").read_text()
        peak_mb = int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6
        service.stop()
        floor_s = bare_s(zones, pmus, cores[0], broker.port)

    frames = zones * RATE_HZ * (seconds + SETTLE_S)
    all_s, loop_s = used_s[True] / frames
    rows = [
        Row(
            f"{pmus:,} PMUs at {RATE_HZ} frames a second in {zones} zones, over TCP for {2 * seconds} s",
            "one core",
            " and ".join(f"{seconds_used[0] / (seconds + SETTLE_S):.0%}" for seconds_used in used_s.values()),
            "",
            f"with frames together and spread; {lost:.0f} frames lost; {peak_mb:.0f} MB at most",
        ),
        Row(
            f"processor time for each frame of {pmus // zones} PMUs: in all, and of that on the event loop",
            "only receiving it and checking its sum, in Python",
            f"{all_s * 1e6:.0f} and {loop_s * 1e6:.0f} µs",
            f"{floor_s * 1e6:.0f} µs",
            f"{all_s / floor_s:.1f} and {loop_s / floor_s:.1f} times that limit",
        ),
    ]
    for together, delay in delays.items():
        (median, bare_median), (tail, bare_tail) = delay.at(50), delay.at(99)
        rows.append(
            Row(
                f"frame to phasor at a subscriber, {'together' if together else 'spread'}: median and 99 %",
                "a bare hop through the broker",
                f"{median:.1f} and {tail:.1f} ms",
                f"{bare_median:.1f} and {bare_tail:.1f} ms",
                f"{np.isinf(delay.phasors).sum()} of {delay.phasors.size:,} never came",
            )
        )
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for flag in ("--zones", "--pmus", "--seconds", "--past-s"):
        parser.add_argument(flag, type=int, default=argparse.SUPPRESS)
    for row in measure(**vars(parser.parse_args())):
        print(" | ".join(row))
