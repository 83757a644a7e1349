"""The real service is killed, stopped and started in random order, while its disk fills, fails and recovers.

A lost station changes an alarm at will. A second source never answers. Set DISK_SEEDS=1,2,3 for other orders.
"""

import base64
import json
import os
import random
import re
import resource
import urllib.request
from contextlib import ExitStack
from types import SimpleNamespace
from urllib.error import HTTPError

import pytest

from modewatch.operators import credentials
from modewatch_sim import Forcing
from tests.support.bus import Subscriber, wait_for
from tests.support.disk import SmallDisk
from tests.support.mosquitto import Mosquitto
from tests.support.programs import free_port
from tests.support.service import Pmu, Service

pytestmark = pytest.mark.slow

SEEDS = [int(seed) for seed in os.environ.get("DISK_SEEDS", "1").split(",")]
LOGIN = "desk 1", "long enough"
NO_LIMIT = resource.RLIM_INFINITY


class Rig:
    """A disk is `free`, `full`, or `dead`, in which case it takes no byte even into a file that it has."""

    def __init__(self, folder, stack, pmu, others=()):
        self.disk = stack.enter_context(SmallDisk(folder / "test-data"))
        credentials.Operators(self.disk.inside / credentials.FILE_NAME).add(*LOGIN)
        broker, self.pmu = stack.enter_context(Mosquitto(folder)), stack.enter_context(pmu)
        self.bus = stack.enter_context(Subscriber(broker.port))
        zone = "[zones.default]\ndata_loss_s = 2\n"
        self.service = stack.enter_context(Service(folder, [pmu, *others], broker, zone, self.disk.wrapper))
        self.state = "free"
        self.notes = {}
        """By text, the status of the answer."""

    def set_disk(self, state):
        self.state = state
        (self.disk.fill if state == "full" else self.disk.free)()
        self._limit()

    def restart(self, how):
        getattr(self.service.process, how)()
        self.service.process.wait(60)
        self.service.launch()
        self._limit()
        self.service.ready()

    def lose(self, *stations):
        """Until the subscriber has heard of it."""
        self.pmu.lost, self.pmu.speed = list(stations), 50
        lost = [f"G{station + 1}" for station in stations]

        def is_told(alarm):  # a restart may make the zone blind for a while
            return alarm["severity"] == "warning" and re.findall(r"G\d", alarm["text"]) == lost

        wait_for(lambda: any(map(is_told, self.in_force("data_loss"))))
        self.pmu.speed = 10

    def in_force(self, kind):
        last = {alarm["id"]: alarm for alarm in self.bus.messages("alarm", kind=kind)}
        return [alarm for alarm in last.values() if alarm["state"] != "cleared"]

    def act(self, route, **form):
        incident = wait_for(lambda: self.service.api("incidents"))[0]["id"]
        login = base64.b64encode(":".join(LOGIN).encode()).decode()
        request = urllib.request.Request(
            f"http://127.0.0.1:{self.service.http_port}/api/v1/incidents/{incident}/{route}",
            json.dumps(form).encode(),
            {"Authorization": f"Basic {login}", "Content-Type": "application/json"},
        )
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
                return answer.status
        except HTTPError as refusal:
            with refusal:
                return refusal.code

    def note(self):
        text = f"Note {len(self.notes)}."
        self.notes[text] = self.act("notes", text=text)

    def check_sequences(self):
        """A repeat is the same in every field, and what is new has a higher number."""
        for type in ("alarm", "incident"):
            told = {}
            for change in self.bus.messages(type):
                own = told.setdefault(change["id"], {})
                assert change["sequence"] in own or change["sequence"] > max(own, default=0), change
                assert own.setdefault(change["sequence"], change) == change

    def _limit(self):
        self.service.process.rlimit(
            resource.RLIMIT_FSIZE, (0 if self.state == "dead" else NO_LIMIT, NO_LIMIT)
        )


@pytest.fixture
def rig(tmp_path):
    with ExitStack() as stack:
        yield lambda *sources: Rig(tmp_path, stack, *sources)


@pytest.mark.parametrize("seed", SEEDS)
def test_kills_restarts_and_a_failing_disk_in_random_order(rig, seed):
    chance, dead = random.Random(seed), SimpleNamespace(url=f"tcp://127.0.0.1:{free_port()}?id=1")
    rig = rig(Pmu(), [dead])
    rig.lose()
    steps = [("set_disk", state) for state in ("full", "dead", "full", "free")]
    steps += [("restart", how) for how in ("kill", "kill", "terminate")]
    for name, argument in chance.sample(steps, len(steps)):
        getattr(rig, name)(argument)
        rig.lose(chance.choice([station for station in range(4) if station not in rig.pmu.lost]))
        rig.note()
        assert rig.state != "dead" or list(rig.notes.values())[-1] == 503
    rig.set_disk("free")
    rig.restart("kill")
    rig.lose()

    rig.check_sequences()
    (alarm,) = rig.in_force("data_loss")
    assert dead.url in alarm["text"]
    assert not rig.bus.messages("alarm", kind="data_loss", state="cleared")
    taken = [text for text, status in rig.notes.items() if status == 200]
    assert taken and set(rig.notes.values()) <= {200, 503}
    assert {action["text"] for action in rig.bus.messages("action", kind="note")} <= set(taken)
    wait_for(lambda: not rig.service.metric("storage_failing"))
    assert sorted(action["text"] for action in rig.service.api("history/actions")) == taken


@pytest.mark.parametrize("state", ["full", "dead"])
def test_an_alarm_raised_on_a_failing_disk_outlives_kill_9_while_its_swing_goes_on(rig, state):
    rig = rig(Pmu(events=[Forcing("G2", 0.9, 150, start_s=60)], speed=0))
    rig.set_disk(state)
    rig.pmu.speed = 100
    (alarm,) = wait_for(lambda: rig.in_force("forced_oscillation"))
    rig.pmu.speed = 10
    wait_for(lambda: all(incident["kind"] != "data_loss" for incident in rig.service.api("incidents")))
    assert rig.act("acknowledge") == (200 if state == "full" else 503)

    rig.restart("kill")
    rig.pmu.speed, until = 100, rig.pmu.time + 150
    wait_for(lambda: rig.bus.messages("modes")[-1]["time"] > until)
    assert [told["id"] for told in rig.in_force("forced_oscillation")] == [alarm["id"]]
    assert not rig.bus.messages("alarm", id=alarm["id"], state="cleared")
    incident = rig.bus.messages("incident", id=alarm["incident"])[-1]
    assert (incident["state"], incident["acknowledged_by"]) == (
        "changed",
        LOGIN[0] if state == "full" else None,
    )
    rig.check_sequences()
