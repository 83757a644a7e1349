"""Faults around the real service, with Mosquitto and with the embedded broker.

A lost station gives an alarm at will. The PMU runs ten times as fast as real time.
"""

import socket
from collections import defaultdict
from contextlib import ExitStack
from urllib.parse import urlsplit

import psutil
import pytest

from modewatch.alarms.wording import moment
from modewatch.storage.last_run import LastRunFile
from tests.support.bus import Subscriber, retained, wait_for
from tests.support.disk import SmallDisk
from tests.support.mosquitto import Mosquitto
from tests.support.processes import analysis_processes, descendants, is_alive
from tests.support.service import Pmu, Service

pytestmark = pytest.mark.slow

ZONE = "[zones.default]\ndata_loss_s = 2\n"
PRESENCE = "modewatch/v1/_instances/test"


class Plant:
    """A PMU, the service, a broker, and a subscriber whose session the broker keeps."""

    def __init__(self, folder, kind, stack, wrapper=()):
        keeping = (
            f"persistence true\npersistence_location {folder}/\nautosave_interval 1\nautosave_on_changes true"
        )
        self.mosquitto = None
        if kind == "mosquitto":
            self.mosquitto = stack.enter_context(Mosquitto(folder, f"allow_anonymous true\n{keeping}"))
        self.pmu = stack.enter_context(Pmu())
        self.service = stack.enter_context(Service(folder, [self.pmu], self.mosquitto, ZONE, wrapper))
        self.bus = stack.enter_context(Subscriber(self.service.broker_port, lasting=True))
        wait_for(lambda: self.service.metric("zone_snapshots_total") > 50)

    @property
    def broker(self):
        if self.mosquitto:
            return psutil.Process(self.mosquitto.process.pid)
        return descendants(self.service.process, "nats-server")[0]

    def alarms(self):
        return [alarm for alarm in self.service.api("alarms") if alarm["kind"] == "data_loss"]

    def raise_alarm(self):
        self.pmu.lost = [1]
        return wait_for(self.alarms)[0]

    def clear_alarm(self):
        self.pmu.lost, self.pmu.speed = [], 50
        wait_for(lambda: not self.alarms())
        self.pmu.speed = 10

    def let_pass(self, seconds):
        """While the service is down. The PMU's time only runs while it has a client."""
        until = self.pmu.time + seconds
        with socket.create_connection(("127.0.0.1", urlsplit(self.pmu.url).port)) as client:
            client.sendall(bytes(18))
            wait_for(lambda: self.pmu.time >= until)

    def check(self, least_transitions):
        """History and the bus hold the same transitions, with no hole, and what is retained is true."""
        wait_for(
            lambda: self.service.metric("broker_connected") and not self.service.metric("alarms_waiting")
        )
        wait_for(
            lambda: self._told(self.service.api("history/alarms")) == self._told(self.bus.messages("alarm"))
        )
        told = self._told(self.bus.messages("alarm"))
        assert sum(map(len, told.values())) >= least_transitions
        for states in told.values():
            assert sorted(states) == list(range(1, len(states) + 1))
            assert states[1] == "raised"
        wait_for(lambda: self._retained_alarms() == self.service.api("alarms"))
        wait_for(lambda: retained(self.service.broker_port).get(PRESENCE, {}).get("online"))

    def stop(self):
        children = descendants(self.service.process)
        assert self.service.stop() == 0
        assert not any(map(is_alive, children))
        assert "Traceback" not in self.service.log

    def _retained_alarms(self):
        return [
            message for message in retained(self.service.broker_port).values() if message["type"] == "alarm"
        ]

    @staticmethod
    def _told(transitions):
        told = defaultdict(dict)
        for message in transitions:
            assert told[message["id"]].setdefault(message["sequence"], message["state"]) == message["state"]
        return told


def last_run(folder):
    """An empty record while the file is absent or half written."""
    return LastRunFile(folder).before


@pytest.fixture(params=["mosquitto", "embedded"])
def start(request, tmp_path):
    with ExitStack() as stack:
        yield lambda **options: Plant(tmp_path, request.param, stack, **options)


@pytest.fixture
def disk(tmp_path):
    with SmallDisk(tmp_path / "test-data") as disk:
        yield disk


def test_the_broker_killed_and_frozen(start):
    plant = start()
    plant.raise_alarm()
    plant.check(1)

    plant.broker.suspend()
    plant.clear_alarm()
    wait_for(lambda: not plant.service.metric("broker_connected"))
    plant.raise_alarm()
    plant.broker.resume()
    plant.check(3)

    plant.broker.kill()
    plant.clear_alarm()
    if plant.mosquitto:
        plant.raise_alarm()
        wait_for(lambda: plant.service.metric("alarms_waiting") >= 2)
        plant.mosquitto.stop()
        plant.mosquitto.start()
    plant.check(4)
    plant.stop()


def test_kill_9_during_an_alarm(start):
    plant = start()
    alarm = plant.raise_alarm()
    wait_for(lambda: plant.bus.messages("alarm") and list(plant.service.storage.glob("samples/*/*.csv.gz")))
    wait_for(lambda: list(plant.service.storage.glob("state/*.state")))
    children, (analysis,) = descendants(plant.service.process), analysis_processes(plant.service.process)
    if plant.mosquitto:  # not even one that is frozen may stay behind
        analysis.suspend()
    plant.service.process.kill()
    wait_for(lambda: not any(map(is_alive, children)))
    if plant.mosquitto:
        wait_for(lambda: plant.bus.messages("presence", online=False))

    plant.service.start()
    assert [message["id"] for message in plant.alarms()] == [alarm["id"]]
    plant.check(1)

    # And once more, with a state that the crash has damaged.
    plant.service.process.kill()
    (state,) = plant.service.storage.glob("state/*.state")
    plant.service.process.wait()
    state.write_bytes(state.read_bytes()[:-100])
    plant.pmu.lost, killed_at = [], plant.pmu.time
    wait_for(lambda: not plant.bus.client.is_connected() or plant.mosquitto)
    plant.service.start()
    assert "starts cold" in plant.service.log
    plant.pmu.speed = 100
    wait_for(lambda: not plant.alarms())
    plant.pmu.speed = 10
    plant.check(2)
    cleared = plant.bus.messages("alarm", id=alarm["id"], state="cleared")[0]
    assert killed_at + 25 <= cleared["time"] <= plant.pmu.time  # only the data can end it
    wait_for(lambda: not any("/incidents/" in topic for topic in retained(plant.service.broker_port)))
    plant.stop()


@pytest.mark.parametrize("start", ["mosquitto"], indirect=True)
def test_kill_9_of_the_analysis_during_an_alarm_changes_nothing_on_the_bus(start):
    plant = start()
    alarm = plant.raise_alarm()
    wait_for(lambda: list(plant.service.storage.glob("state/*.state")))
    analysis_processes(plant.service.process)[0].kill()
    wait_for(lambda: "goes on from its saved state" in plant.service.log)
    assert plant.alarms() == [alarm]
    plant.clear_alarm()
    plant.check(2)
    assert [told["state"] for told in plant.bus.messages("alarm")] == ["raised", "cleared"]
    assert not plant.bus.messages("notice", kind="monitor_restarted")
    (successor,) = analysis_processes(plant.service.process)
    assert plant.service.metric("analysis_memory_bytes") == pytest.approx(
        successor.memory_info().rss, rel=0.2
    )
    assert 0 < plant.service.metric("analysis_cpu_seconds_total") <= sum(successor.cpu_times()[:2]) + 0.1
    plant.stop()


@pytest.mark.parametrize("start", ["mosquitto"], indirect=True)
def test_a_planned_restart_of_20_s_is_a_notice_and_no_alarm(start):
    plant = start()
    plant.stop()
    plant.let_pass(20)
    plant.service.start()
    (notice,) = wait_for(lambda: plant.bus.messages("notice", kind="monitor_restarted"))
    wait_for(lambda: plant.service.metric("zone_snapshots_total") > 100)
    assert moment(notice["time"]) in notice["text"]
    assert not plant.bus.messages("alarm")
    assert not plant.service.api("history/alarms")
    plant.stop()


@pytest.mark.parametrize("start", ["mosquitto"], indirect=True)
def test_after_kill_9_it_is_blind_since_its_last_sample_however_old_its_state(start):
    plant = start()
    plant.stop()
    (state,) = plant.service.storage.glob("state/*.state")
    old, saved_at = state.read_bytes(), plant.pmu.time
    plant.service.start()
    wait_for(lambda: last_run(plant.service.storage).last_seen.get("default", 0) > saved_at + 30)
    plant.service.process.kill()
    plant.service.process.wait()
    state.write_bytes(old)
    plant.pmu.speed = 0
    plant.service.start()
    (alarm,) = wait_for(plant.alarms)
    assert saved_at + 30 < alarm["since"] <= plant.pmu.time
    assert f"blind since {moment(alarm['since'])}" in alarm["text"]
    plant.stop()


@pytest.mark.parametrize("start", ["mosquitto"], indirect=True)
def test_a_pmu_silent_flapping_and_flooding(start):
    plant = start()
    plant.pmu.speed = 0
    wait_for(lambda: plant.bus.messages("status", state="blind") and plant.alarms())

    plant.pmu.speed, plant.pmu.flapping, before = 10, True, plant.pmu.connections
    wait_for(lambda: plant.pmu.connections >= before + 2)
    plant.pmu.flapping = False

    def flood_to(snapshots):
        wait_for(lambda: plant.service.metric("zone_snapshots_total") > snapshots)
        return plant.service.process.memory_info().rss

    plant.pmu.speed = 5000
    settled = flood_to(10_000)
    assert flood_to(30_000) < settled + 30e6
    assert plant.service.metric("zone_data_faults_total", cause="behind") == 0  # the source is paused instead
    plant.pmu.speed = 0
    plant.check(2)
    plant.stop()


@pytest.mark.parametrize("start", ["embedded"], indirect=True)  # whose own store is on that disk too
def test_a_full_disk(disk, start):
    plant = start(wrapper=disk.wrapper)
    disk.fill()
    plant.raise_alarm()
    wait_for(lambda: plant.service.metric("storage_failing") >= 3)
    wait_for(lambda: plant.bus.messages("alarm", state="raised"))
    plant.clear_alarm()
    disk.free()
    plant.raise_alarm()
    wait_for(lambda: plant.service.metric("storage_failing") == 0)
    plant.check(3)
    plant.stop()


@pytest.mark.parametrize("start", ["mosquitto"], indirect=True)
def test_a_restart_with_a_dead_source_never_looks_healthy(start):
    plant = start()
    wait_for(lambda: plant.bus.messages("status"))
    plant.stop()
    plant.pmu.speed, seen = 0, len(plant.bus.messages("status"))
    plant.service.start()
    assert {message["state"] for message in plant.service.api("status")} <= {"blind", "waiting"}
    wait_for(lambda: plant.bus.messages("status", state="blind"))
    assert {message["state"] for message in plant.bus.messages("status")[seen:]} == {"blind"}


@pytest.mark.parametrize("start", ["mosquitto"], indirect=True)
def test_what_a_full_disk_and_kill_9_cost_is_told_and_no_alarm_is_among_it(disk, start):
    plant = start(wrapper=disk.wrapper)
    wait_for(lambda: last_run(disk.inside).host_time)
    disk.fill()
    plant.raise_alarm()
    plant.clear_alarm()
    wait_for(lambda: last_run(disk.inside).unwritten and plant.bus.messages("alarm", state="cleared"))
    plant.service.process.kill()
    plant.service.process.wait()
    disk.free()
    plant.service.start()
    (notice,) = wait_for(lambda: plant.bus.messages("notice", kind="history_lost"))
    assert notice["text"] in plant.service.log
    assert plant.service.metric("dropped_total", type="history")
    plant.check(2)
    plant.stop()
    plant.service.start()
    assert plant.service.log.count("History lacks") == 1
