"""The running service under a national grid's load: `python -m benchmarks.speed.live`."""

import argparse
import multiprocessing
import os
import selectors
import signal
import socket
import time
from binascii import crc_hqx
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from benchmarks.latency import RATE_HZ, SETTLE_S, Delays, Load
from benchmarks.speed import release
from benchmarks.speed.plant import Plant, Played
from benchmarks.speed.row import Row
from modewatch.c37118.frames import Command, pack_command
from tests.support.bus import wait_for
from tests.support.processes import analysis_processes

BARE_S, PAST_SPEED = 5, 8
GAP_AT_S, GAP_S = 20, 6  # one zone loses its data early on, and that incident has a story
PARTS = ("spread", "upsets", "limit", "release")


def _receive_only(ports: list[int], pipe) -> None:
    """The least that any receiver must do: wait for each frame, read it and check its sum."""
    with selectors.DefaultSelector() as waits:
        waits.register(pipe, selectors.EVENT_READ)
        for port in ports:
            link = socket.create_connection(("127.0.0.1", port))
            link.sendall(pack_command(1, Command.START))
            waits.register(link, selectors.EVENT_READ)
        marks_s = []
        while len(marks_s) < 2:
            for key, _ in waits.select():
                if key.fileobj is pipe:
                    marks_s.append(pipe.recv() and time.process_time())
                else:
                    crc_hqx(key.fileobj.recv(65536), 0xFFFF)
    pipe.send(marks_s[1] - marks_s[0])


def bare_s(load: Load, speed: int = 1) -> float:
    ports = [concentrator.listener.getsockname()[1] for concentrator in load.concentrators]
    return processor_s(load, partial(_receive_only, ports), speed)


def processor_s(load: Load, receive: Callable, speed: int, past_s: int = 0) -> float:
    """A frame, of a process on the first core that takes this load at so many times real time.

    `receive` gets a pipe, and answers the second word on it with its processor time since the first.
    """
    cores, (pipe, other_end) = sorted(os.sched_getaffinity(0)), multiprocessing.Pipe()
    receiver = multiprocessing.get_context("spawn").Process(target=receive, args=(other_end,))

    def send(seconds: int, pace: int) -> None:
        started_s = time.monotonic()
        for tick in range(seconds * RATE_HZ):
            time.sleep(max(started_s + tick / RATE_HZ / pace - time.monotonic(), 0))
            load.send_one()

    load.rewind()
    receiver.start()
    try:
        os.sched_setaffinity(receiver.pid, cores[:1])
        os.sched_setaffinity(0, cores[1:] or cores)
        load.accept()
        send(past_s, PAST_SPEED)
        send(SETTLE_S, speed)
        pipe.send("begin")
        send(BARE_S, speed)
        pipe.send("end")
        return pipe.recv() / (len(load.concentrators) * BARE_S * RATE_HZ)
    finally:
        os.sched_setaffinity(0, cores)
        receiver.kill()


def upset(plant: Plant, seconds: int) -> None:
    """A reload, which also saves the zone that it changes; a story; and `kill -9` of an analysis process."""
    service, incident = plant.service, plant.service.api("history/incidents")[0]["id"]
    time.sleep(SETTLE_S + seconds / 10)
    saved = {path: path.stat().st_mtime for path in service.storage.glob("state/*.state")}
    settings = service.configuration.read_text()
    service.configuration.write_text(settings.replace("[zones.z0]\n", "[zones.z0]\nwarning_pct = 4.5\n"))
    service.process.send_signal(signal.SIGHUP)
    state = service.storage / "state/z0.state"
    wait_for(lambda: "is reloaded" in service.log and state.exists())
    wait_for(lambda: state.stat().st_mtime != saved.get(state))
    with ThreadPoolExecutor(1) as thread:
        story = thread.submit(service.get, f"api/v1/incidents/{incident}/report.html")
        time.sleep(seconds / 10)
        analysis_processes(service.process)[0].kill()
        wait_for(lambda: "goes on from its saved state" in service.log)
        story.result()


def upset_delays(plant: Plant, seconds: int) -> tuple[Delays, str]:
    """Another process does the upsetting, as a thread would keep this one from sending its frames on time."""
    upsetting = multiprocessing.get_context("fork").Process(target=upset, args=(plant, seconds))
    upsetting.start()
    delays = plant.play(seconds, together=True).delays
    late = "; the upsets have outlasted the measurement" if upsetting.is_alive() else ""
    upsetting.join()
    assert upsetting.exitcode == 0
    return delays, late


def fill(plant: Plant, past_s: int) -> None:
    plant.fill(GAP_AT_S)
    plant.load.rush(GAP_S, without_zone=0)
    plant.fill(past_s)


def delay_row(title: str, played: Played) -> Row:
    (median, bare_median), (tail, bare_tail) = played.delays.at(50), played.delays.at(99)
    return Row(
        f"frame to phasor at a subscriber, frames {title}: median and 99 %",
        "a bare hop through the broker",
        f"{median:.1f} and {tail:.1f} ms",
        f"{bare_median:.1f} and {bare_tail:.1f} ms",
        f"{tail - bare_tail:.1f} ms more; {played.delays.lost}; {played.cores:.0%} of a core",
    )


def measure(zones: int = 20, pmus: int = 5000, seconds: int = 60, past_s: int = 620, parts=PARTS):
    """`past_s` of data go first, as fast as they are taken, so that every window is full."""
    title = f"{pmus:,} PMUs at {RATE_HZ} frames a second in {zones} zones"
    with Load(zones, pmus // zones, past_s + 4 * (seconds + SETTLE_S)) as load:
        with Plant(load) as plant:
            fill(plant, past_s)
            calm, peak_mb = plant.play(seconds, together=True), plant.peak_mb()
            yield delay_row("together", calm)
            behind = plant.service.metric("notices_total", kind="falling_behind")
            waiting_s = (load.due - plant.analysed()) / (zones * RATE_HZ)
            kept_up = f"the analysis ends {waiting_s:.1f} s behind, with {behind:.0f} notices of that so far"
            yield Row(title, "", f"{calm.cores:.0%} of a core, {peak_mb:.0f} MB", "", kept_up)
            if "spread" in parts:
                yield delay_row("spread", plant.play(seconds // 3, together=False))
            if "upsets" in parts:
                delays, late = upset_delays(plant, seconds)
                yield Row(
                    "the worst delay through a reload, a save, a story and the death of an analysis process",
                    "the worst without them",
                    f"{delays.phasors.max():.1f} ms",
                    f"{calm.delays.phasors.max():.1f} ms",
                    f"99 % within {delays.at(99)[0]:.1f} ms; {delays.lost}{late}",
                )
        if "limit" in parts:
            loop_s, floor_s = calm.loop_cores / (zones * RATE_HZ), bare_s(load)
            yield Row(
                f"all that the event loop does, for each frame of {pmus // zones} PMUs",
                "only receiving it and checking its sum, in Python",
                f"{loop_s * 1e6:.0f} µs",
                f"{floor_s * 1e6:.0f} µs",
                f"{loop_s / floor_s:.1f} times that limit",
            )
        if "release" in parts:
            load.rewind()
            with Plant(load, release.trees()[1]) as plant:
                fill(plant, past_s)
                theirs, their_mb = plant.play(seconds, together=True), plant.peak_mb()
            yield Row(
                f"{title}: processor time and memory of all processes",
                release.BESIDE,
                f"{calm.cores:.0%} of a core, {peak_mb:.0f} MB",
                f"{theirs.cores:.0%}, {their_mb:.0f} MB",
                f"{calm.cores / theirs.cores:.2f} and {peak_mb / their_mb:.2f} times as much; "
                f"99 % of its phasors within {theirs.delays.at(99)[0]:.1f} ms",
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for flag in ("--zones", "--pmus", "--seconds", "--past-s"):
        parser.add_argument(flag, type=int, default=argparse.SUPPRESS)
    parser.add_argument("--parts", nargs="*", choices=PARTS, default=argparse.SUPPRESS)
    for row in measure(**vars(parser.parse_args())):
        print(" | ".join(row), flush=True)
