"""Three NATS servers, three workers and two ingresses, beside one undisturbed process with the same PMU.

How long each fault takes to mend is for benchmarks/cluster.py. The bound here only tells a hang.
"""

import json
from contextlib import ExitStack

import pytest

from modewatch_sim import Damping
from tests.support.bus import Subscriber, retained, wait_for
from tests.support.cluster import Cluster
from tests.support.mosquitto import Mosquitto
from tests.support.service import START_TIME, Pmu, Service

pytestmark = pytest.mark.slow

ZONES = ("north", "middle", "south")
SETTINGS = "".join(f'[zones.{zone}]\nchannels = ["{zone}*"]\ndata_loss_s = 8\n' for zone in ZONES)
SPEED = 10


class Plant:
    def __init__(self, folder, stack):
        self.pmu = stack.enter_context(Pmu(ZONES, [Damping(0.7, start_s=0)], speed=SPEED, from_start=True))
        self.cluster = stack.enter_context(Cluster(folder, self.pmu, SETTINGS)).start()
        wait_for(lambda: sum("Serving zone" in worker.log for worker in self.cluster.workers) == 3)
        broker = stack.enter_context(Mosquitto(folder))
        self.truth, self.bus = stack.enter_context(Subscriber(broker.port)), self.cluster.bus
        self.single = stack.enter_context(Service(folder, [self.pmu], broker, SETTINGS))
        self.pmu.read_up_to = self._slowest

    def _slowest(self):
        said = (bus.messages("modes", zone=zone) for bus in (self.truth, self.bus) for zone in ZONES)
        return min(modes[-1]["time"] if modes else START_TIME for modes in said)

    def lose_station(self, lost):
        """In every zone, and until the single process has said so."""
        state = "raised" if lost else "cleared"
        before = len(self.truth.messages("alarm", kind="data_loss", state=state))
        self.pmu.lost = [1, 5, 9] if lost else []
        return lambda: len(self.truth.messages("alarm", kind="data_loss", state=state)) >= before + 3

    def check(self, members):
        """Up to now the cluster has said what the single process has, on the bus and in every history."""
        now = self.pmu.time
        for bus in self.truth, self.bus:
            for zone in ZONES:
                wait_for(lambda bus=bus, zone=zone: bus.messages("modes", zone=zone)[-1]["time"] > now)
        expected = transitions(self.truth.messages("alarm"), now)
        assert transitions(self.bus.messages("alarm"), now) == expected
        for member in members:
            wait_for(
                lambda member=member: transitions(member.api("history/alarms?limit=999"), now) == expected
            )
        true_modes = {(message["zone"], message["time"]): message for message in self.truth.messages("modes")}
        # Modes are not queued, so the single process's first may have come before its broker.
        since = max(self.truth.messages("modes", zone=zone)[0]["time"] for zone in ZONES) + 30
        compared = [message for message in self.bus.messages("modes") if since < message["time"] <= now]
        assert len(compared) > 30
        for message in compared:
            assert message == true_modes[message["zone"], message["time"]]
        return expected


def transitions(messages, until):
    """A repeat must be the very same message."""
    found = {}
    for message in messages:
        if message["time"] <= until:
            assert found.setdefault((message["zone"], message["id"], message["sequence"]), message) == message
    return found


@pytest.fixture
def plant(tmp_path):
    with ExitStack() as stack:
        yield Plant(tmp_path, stack)


@pytest.mark.timeout(600)
def test_no_fault_changes_what_is_said(plant):
    cluster, pmu = plant.cluster, plant.pmu
    pmu.speed = 100
    wait_for(
        lambda: len({message["zone"] for message in plant.bus.messages("alarm", kind="low_damping")}) == 3
    )
    pmu.speed = SPEED
    wait_for(lambda: len({cluster.owner(zone) for zone in ZONES}) == 3)

    # A worker is killed during an alarm, and another is raised while nobody serves its zone.
    killed, is_said = cluster.owner("north"), plant.lose_station(True)
    cluster.served_again_s("north", killed.process.kill)
    wait_for(is_said)
    wait_for(lambda: cluster.owner("north") is not killed)
    wait_for(lambda: plant.bus.messages("presence", instance=killed.name, online=False))
    killed.start()

    # A worker is frozen, and thawed once its successor speaks.
    frozen, is_said = cluster.owner("south"), plant.lose_station(False)
    cluster.served_again_s("south", frozen.process.suspend)
    wait_for(is_said)
    frozen.process.resume()
    wait_for(lambda: "no longer ours" in frozen.log)

    # The server that leads the samples is killed, and then one of the ingress pair.
    is_said = plant.lose_station(True)
    cluster.served_again_s("middle", cluster.leader().kill)
    wait_for(is_said)
    is_said = plant.lose_station(False)
    cluster.ingresses[0].process.kill()
    wait_for(is_said)

    expected = plant.check([*cluster.workers, cluster.ingresses[1]])
    assert len(expected) >= 3 * 5
    for zone in ZONES:
        assert_never_goes_back(plant.bus, zone)
    assert_pages_agree(plant)

    for member in [*cluster.workers, cluster.ingresses[1]]:
        assert member.stop() == 0
        assert "Traceback" not in member.log
    assert not any(message.get("online") for message in retained(cluster.broker.port).values())


def assert_never_goes_back(bus, zone):
    """A thawed worker would send older phasors than its successor, and a catch-up valid old ones."""
    phasors = bus.messages("phasors", zone=zone)
    times = [message["time"] for message in phasors if any(phasor["valid"] for phasor in message["phasors"])]
    assert len(times) > 100
    assert times == sorted(set(times))
    assert not any(
        phasor["valid"] for message in phasors if message["age_s"] > 0.5 for phasor in message["phasors"]
    )


def assert_pages_agree(plant):
    def in_force(alarms):
        return sorted(json.dumps(message, sort_keys=True) for message in alarms if message["type"] == "alarm")

    def agree(alarms):
        wait_for(lambda: in_force(alarms()) == in_force(plant.single.api("alarms")))

    agree(lambda: retained(plant.cluster.broker.port).values())
    for worker in plant.cluster.workers:
        agree(lambda worker=worker: worker.api("alarms"))
        assert {message["zone"] for message in worker.api("modes")} == set(ZONES)
        wait_for(lambda worker=worker: worker.metric("zone_state", state="running") == 3)
        wait_for(lambda worker=worker: worker.metric("source_up") == 1)
