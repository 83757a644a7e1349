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

from benchmarks.latency import RATE_HZ, Load
from benchmarks.speed.row import Row
from modewatch.c37118.frames import Command, pack_command
from tests.support.bus import wait_for
from tests.support.mosquitto import Mosquitto
from tests.support.service import Service

RUSH_S = 5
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


def bare_s(zones: int, pmus: int, core: int, broker_port: int, together: bool) -> float:
    """CPU seconds a frame of a process that only receives the same load, on the service's core."""
    with Load(zones, pmus // zones, BARE_S) as load:
        ports = [one.listener.getsockname()[1] for one in load.concentrators]
        pipe, other_end = multiprocessing.Pipe()
        receiver = multiprocessing.get_context("spawn").Process(target=_receive_only, args=(ports, other_end))
        receiver.start()
        load.callback(receiver.kill)
        os.sched_setaffinity(receiver.pid, {core})
        load.accept()
        load.play(BARE_S, broker_port, together=together)
        pipe.send("done")
        return pipe.recv() / (zones * load.sent)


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
        started_s, cpu_s, sent = time.monotonic(), sum(service.process.cpu_times()[:2]), load.sent
        delays = load.play(seconds, broker.port, together=together)
        used_s = sum(service.process.cpu_times()[:2]) - cpu_s
        share, frame_s = used_s / (time.monotonic() - started_s), used_s / (zones * (load.sent - sent))
        lost = zones * load.sent - service.metric("zone_snapshots_total")
        peak_mb = (
            int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{service.process.pid}/status").read_text())[0])
            / 1e3
        )
        service.stop()
        floor_s = bare_s(zones, pmus, cores[0], broker.port, together)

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
            f"processor time for each frame of {pmus // zones} PMUs, under that load",
            "only receiving it and checking its sum, in Python",
            f"{frame_s * 1e6:.0f} µs",
            f"{floor_s * 1e6:.0f} µs",
            f"{frame_s / floor_s:.1f} times that limit",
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
