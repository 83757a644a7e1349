"""IEC 104, C37.118 out and STTP in, through the whole service: alone and as a cluster."""

import json
import socket
import struct

import pytest

from benchmarks.control.trial import no_wall_clock
from modewatch.c37118.frames import Command, pack_command
from modewatch.model.block import Block
from modewatch.recordings.plain import write_csv
from modewatch_sim import Damping, Forcing, Simulation, two_area
from modewatch_sim.rig import start_rig
from tests.support.bus import wait_for
from tests.support.cluster import Cluster, Nats
from tests.support.command import modewatch
from tests.support.ems import Ems
from tests.support.service import Pmu, Service
from tests.support.sttp_publisher import SttpPublisher
from tests.support.waiting import until

pytestmark = pytest.mark.slow

OUTPUTS = """
iec104.listen = "127.0.0.1:0"
c37118_output.listen = "127.0.0.1:0"
[zones.default]
data_loss_s = 3
clear_s = 10
[[zones.default.modes]]
name = "inter-area"
frequency_hz = 0.578
shape."G1.freq" = { magnitude = 0.7, angle_deg = 170 }
shape."G2.freq" = { magnitude = 0.6, angle_deg = 170 }
shape."G3.freq" = { magnitude = 1.0 }
shape."G4.freq" = { magnitude = 0.9 }
"""


def port_of(service, output):
    return int(service.log.split(f"{output} listens on 127.0.0.1:")[1].split(".")[0])


def ems_at(service, folder):
    return Ems(port_of(service, "iec104"), modewatch("points", folder / f"{service.name}.toml").out)


def wait_for_stat(service, *, valid):
    """Reads the stream with nothing but the standard's byte positions."""
    with socket.create_connection(("127.0.0.1", port_of(service, "c37118_output")), 60) as link:
        link.sendall(pack_command(1, Command.START))
        stream = link.makefile("rb")

        def has_come():
            head = stream.read(4)
            body = stream.read(struct.unpack(">H", head[2:])[0] - 4)
            return head[1] >> 4 == 0 and (body[10] & 0xC0 == 0) == valid

        assert any(has_come() for _ in range(5000))


def test_an_ems_sees_an_alarm_come_and_go_and_the_points_turn_invalid_when_the_source_dies(tmp_path):
    events = [Forcing("G1", 1.6, 60.0, start_s=300, stop_s=420)]
    with (
        Pmu(events=events, speed=0) as pmu,
        Service(tmp_path, [pmu], settings=OUTPUTS) as service,
        ems_at(service, tmp_path) as ems,
    ):
        assert ems.reads("blind") == (True, True)
        pmu.speed = 60

        def forced():
            return [told.value for told in ems.told if "forced" in told.name[2] and told.valid]

        wait_for(lambda: True in forced(), 120)
        wait_for(
            lambda: (
                {ems.reads(f"forced_oscillation.{s}") for s in ("warning", "critical")} == {(False, True)}
            ),
            120,
        )
        wait_for(lambda: ems.reads("frequency", "inter-area") == (pytest.approx(0.578, abs=0.03), True))
        wait_for_stat(service, valid=True)
        wait_for(lambda: service.metric("output_peers", output="iec104") == 1)
        wait_for(lambda: service.api("status")[0]["output_peers"] == {"c37118_output": 0, "iec104": 1})

        pmu.speed = 0
        wait_for(lambda: ems.reads("blind") == ems.reads("data_loss.critical") == (True, True))
        wait_for(lambda: ems.reads("damping", "inter-area") == (0, False))
        wait_for(lambda: ems.reads("low_damping.warning") == (False, False))
        wait_for_stat(service, valid=False)
        assert not ems.unexpected and service.stop() == 0


def test_any_member_of_a_cluster_serves_every_zone_and_says_when_its_worker_is_gone(tmp_path):
    with Pmu(speed=5) as pmu, Cluster(tmp_path, pmu, OUTPUTS) as cluster:
        cluster.start(workers=1, ingresses=1, lone_server=Nats(tmp_path))
        (worker,), (ingress,) = cluster.workers, cluster.ingresses
        with ems_at(ingress, tmp_path) as ems:
            wait_for(lambda: ems.reads("blind") == (False, True))
            for member in (worker, ingress):
                wait_for_stat(member, valid=True)
            worker.process.kill()
            wait_for(lambda: ems.reads("blind") == (True, True))
            wait_for(lambda: ems.reads("data_loss.critical") == (False, False))
            wait_for_stat(ingress, valid=False)


async def test_a_recording_from_an_sttp_publisher_gives_the_alarms_of_its_replay(tmp_path):
    events = [Damping(0.5, start_s=200), Forcing("G3", 1.6, 30.0, start_s=330)]
    grid = Simulation(two_area(), events, quantities=["freq", "vm", "va"], start_time=1.7e9)
    exact = grid.record(480)
    recording = Block(exact.channels, exact.times, exact.values.astype("f4").astype(float))  # as on the wire
    write_csv(tmp_path / "recording.csv", [recording])
    replayed = [
        json.loads(line)
        for line in modewatch("replay", tmp_path / "recording.csv", "--jsonl").out.splitlines()
    ]

    live = []
    with no_wall_clock(), SttpPublisher(recording.channels) as publisher:
        sources = {"sources": [{"url": publisher.url}], "align_wait_s": 10}
        async with start_rig(grid, on_message=live.append, settings=sources) as rig:
            await until(lambda: publisher.subscribers)
            for start in range(0, len(recording), 20):
                publisher.send(recording.rows(slice(start, start + 20)))
                await until(lambda: rig.view.snapshots >= start - 200)  # noqa: B023
            await until(lambda: rig.view.snapshots == len(recording))

    def alarms(messages):
        facts = ("kind", "state", "severity", "source", "time")
        said = [
            message
            for message in messages
            if message["type"] == "alarm" and message["time"] < recording.times[-1] - 5
        ]
        return [[message[fact] for fact in facts] for message in said]

    assert {"low_damping", "forced_oscillation"} <= {alarm[0] for alarm in alarms(replayed)}
    assert alarms(message.model_dump() for message in live) == alarms(replayed)


def test_a_clusters_ingress_subscribes_by_sttp(tmp_path):
    recording = Simulation(two_area(), quantities=["freq"], start_time=1.7e9).record(10)
    with SttpPublisher(recording.channels) as publisher, Cluster(tmp_path, publisher, "") as cluster:
        cluster.start(workers=1, ingresses=1, lone_server=Nats(tmp_path))
        (worker,) = cluster.workers
        wait_for(lambda: publisher.subscribers)
        publisher.send(recording)
        wait_for(lambda: worker.metric("zone_snapshots_total") == 100 and worker.metric("zone_stations") == 4)
        wait_for(lambda: worker.metric("source_events_total", event="snapshots") == 4 * 100)
