"""The running service under a national grid's load: `python -m benchmarks.speed.live`."""

import argparse
import multiprocessing
import os
import selectors
import signal
import socket
import time
from binascii import crc_hqx
from concurrent.futures import ThreadPoolExecutor

from benchmarks.latency import RATE_HZ, SETTLE_S, Delays, Load
from benchmarks.speed import release
from benchmarks.speed.plant import Plant, Played
from benchmarks.speed.row import Row
from modewatch.c37118.frames import Command, pack_command
from tests.support.bus import wait_for
from tests.support.processes import analysis_processes

BARE_S = 5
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
        started_s = time.process_time()
        while pipe not in (ready := [key.fileobj for key, _ in waits.select()]):
            for link in ready:
                crc_hqx(link.recv(65536), 0xFFFF)
    pipe.send(time.process_time() - started_s)


def bare_s(load: Load) -> float:
    """CPU seconds a frame of a process that only receives this load, on the first core."""
    cores, (pipe, other_end) = sorted(os.sched_getaffinity(0)), multiprocessing.Pipe()
    ports = [concentrator.listener.getsockname()[1] for concentrator in load.concentrators]
    receiver = multiprocessing.get_context("spawn").Process(target=_receive_only, args=(ports, other_end))
    load.rewind()
    receiver.start()
    try:
        os.sched_setaffinity(receiver.pid, cores[:1])
        os.sched_setaffinity(0, cores[1:] or cores)
        load.accept()
        started_s = time.monotonic()
        while load.sent < BARE_S * RATE_HZ:
            time.sleep(max(started_s + load.sent / RATE_HZ - time.monotonic(), 0))
            load.send_one()
        pipe.send("done")
        return pipe.recv() / (len(ports) * load.sent)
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


def without_analysis(plant: Plant) -> Played:
    """The event loop then does little but make phasors and keep the samples."""
    frozen = analysis_processes(plant.service.process)
    for process in frozen:
        process.suspend()
    played = plant.play(BARE_S, together=True)
    for process in frozen:
        process.resume()
    plant.fill(plant.load.sent // RATE_HZ + 1)
    return played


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
            if "limit" in parts:
                alone = without_analysis(plant)
                yield delay_row("together, with the analysis frozen", alone)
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
            floor_s = bare_s(load)
            for work, played in (("the phasor path", alone), ("all that the event loop does", calm)):
                loop_s = played.loop_cores / (zones * RATE_HZ)
                yield Row(
                    f"{work}, for each frame of {pmus // zones} PMUs",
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
