"""What the cluster costs beside one process, and how soon it mends: `python -m benchmarks.cluster`.

Everything runs on this host: three NATS servers, three workers, two ingresses and Mosquitto.
"""

import argparse
import time
from contextlib import ExitStack, redirect_stderr
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.latency import RATE_HZ, Delays, Load
from modewatch_sim import Damping
from tests.support.bus import wait_for
from tests.support.cluster import Cluster
from tests.support.mosquitto import Mosquitto
from tests.support.processes import analysis_processes
from tests.support.service import Pmu, Service

PMUS = 50
PAST_S = 150  # enough for phasors to flow
RUSH_S = 5
ZONES = ("north", "middle", "south")


def processes_of(member) -> list:
    return [member.process, *analysis_processes(member.process)]


def under_load(
    load: Load, member: Service, broker: Mosquitto, seconds: int, groups: dict[str, list]
) -> Delays:
    """It prints what each group of processes takes."""
    zones = load.zones
    for _ in range(PAST_S // RUSH_S):
        load.rush(RUSH_S)
        wait_for(lambda: member.metric("zone_snapshots_total") >= zones * (load.sent - 2 * RUSH_S * RATE_HZ))

    def cpu_s() -> dict[str, float]:
        return {
            name: sum(sum(process.cpu_times()[:2]) for member in group for process in processes_of(member))
            for name, group in groups.items()
        }

    started_s, before = time.monotonic(), cpu_s()
    delays = load.play(seconds, broker.port)
    for name, after_s in cpu_s().items():
        share = (after_s - before[name]) / (time.monotonic() - started_s) / zones
        memory_mb = (
            max(sum(own.memory_info().rss for own in processes_of(member)) for member in groups[name]) / 1e6
        )
        print(f"  {name}: {share:.1%} of a core a zone; the largest has {memory_mb:.0f} MB")
    print(f"  frame in to phasor: median {delays.at(50)[0]:.1f} ms, 99 % {delays.at(99)[0]:.1f} ms")
    return delays


def costs(folder: Path, zones: int, seconds: int) -> None:
    print(f"{zones} zones of {PMUS} PMUs at {RATE_HZ} frames a second, for {seconds} s\none process")
    with (
        Load(zones, PMUS, PAST_S + seconds) as load,
        Mosquitto(folder) as broker,
        Service(folder, [], broker, load.settings()) as service,
    ):
        load.accept()
        single = under_load(load, service, broker, seconds, {"the service": [service]})
    print("the cluster")
    with Load(zones, PMUS, PAST_S + seconds) as load, Cluster(folder, None, load.settings()) as cluster:
        cluster.start()
        wait_for(lambda: len({status["zone"] for status in cluster.bus.messages("status")}) == zones)
        cluster.bus.client.disconnect()
        load.accept(clients=2)
        groups = {
            "the workers": cluster.workers,
            "one ingress": cluster.ingresses[:1],
            "the servers": cluster.servers,
        }
        shared = under_load(load, cluster.workers[0], cluster.broker, seconds, groups)
    added = [shared.at(percent)[0] - single.at(percent)[0] for percent in (50, 99)]
    print(f"added latency: median {added[0]:.1f} ms, 99 % {added[1]:.1f} ms")


def failovers(folder: Path, rounds: int) -> None:
    settings = "".join(f'[zones.{zone}]\nchannels = ["{zone}*"]\n' for zone in ZONES)
    times: dict[str, list[float]] = {"worker killed": [], "worker frozen": [], "server killed": []}
    with ExitStack() as stack:
        pmu = stack.enter_context(Pmu(ZONES, [Damping(0.7, start_s=0)], speed=50))
        cluster = stack.enter_context(Cluster(folder, pmu, settings)).start()
        wait_for(
            lambda: len({alarm["zone"] for alarm in cluster.bus.messages("alarm", kind="low_damping")}) == 3
        )
        pmu.speed = 1

        def settle() -> None:
            wait_for(lambda: len({cluster.owner(zone) for zone in ZONES}) == 3)
            wait_for(lambda: all(server.is_healthy() for server in cluster.servers))
            time.sleep(3)

        for _ in range(rounds):
            settle()
            worker = cluster.owner("north")
            times["worker killed"].append(cluster.served_again_s("north", worker.process.kill))
            worker.start()
            settle()
            worker = cluster.owner("north")
            times["worker frozen"].append(cluster.served_again_s("north", worker.process.suspend))
            worker.process.resume()
            settle()
            server = cluster.leader()
            times["server killed"].append(cluster.served_again_s("north", server.kill))
            server.start()
    for fault, seconds in times.items():
        print(f"{fault}: served again after {', '.join(f'{took_s:.1f}' for took_s in sorted(seconds))} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--zones", type=int, default=3)
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    with (
        TemporaryDirectory() as first_folder,
        TemporaryDirectory() as other,
        redirect_stderr(StringIO()),
    ):  # their logs
        if options.seconds:
            costs(Path(first_folder), options.zones, options.seconds)
        if options.rounds:
            failovers(Path(other), options.rounds)
