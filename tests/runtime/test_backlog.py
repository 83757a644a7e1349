"""A zone whose slow work is late: it waits, says so, and holds up neither the loop nor another zone."""

import asyncio
import threading
import time

import pytest

from modewatch import Monitor
from modewatch.model.service_status import ZoneView
from modewatch.model.settings import Settings
from modewatch.monitor.analysis import Analysis
from modewatch.runtime import backlog, zone
from modewatch.runtime.freshness import Freshness
from modewatch.runtime.slow_work import SlowWork
from modewatch.runtime.zone import Surroundings, Zone
from modewatch_sim import Simulation, two_area
from tests.support.waiting import until


class Plant:
    """Two zones on the threads of one core. The slow work of `late` stands still until `go` is set."""

    is_busy, least_every_s = False, 0.0

    def __init__(self, executor):
        self.go, self.saved = threading.Event(), []
        self.said, self.views = {"late": [], "prompt": []}, {"late": ZoneView(), "prompt": ZoneView()}
        settings = Settings(zones={"late": {}, "prompt": {}})
        around = Surroundings(settings, "test", executor, self, self._emit, keep=lambda evidence: None)
        self.late, self.prompt = (Zone(name, self.views[name], around, Freshness(), ()) for name in self.said)

    def load(self, name):
        return None

    def save(self, name, state):
        self.saved.append(state)

    def _emit(self, name, block, messages):
        self.said[name] += messages


@pytest.fixture
async def plant(monkeypatch):
    work = Analysis.work

    def held(self, block, name, *rest):
        if name == "late":
            plant.go.wait()
        return work(self, block, name, *rest)

    monkeypatch.setattr(Analysis, "work", held)
    with SlowWork(cores=1) as executor:
        plant = Plant(executor)
        yield plant
        plant.late.backlog.clear()
        plant.go.set()


def blocks(seconds):
    return list(Simulation(two_area(), quantities=["freq"]).blocks(seconds, block_s=0.7))


def gist(messages):
    kept = [message for message in messages if message.type in ("modes", "phasors")]
    return [
        message.model_dump(exclude={"age_s": True, "phasors": {"__all__": {"valid"}}}) for message in kept
    ]


async def test_it_delays_no_other_zone_and_in_the_end_says_what_a_replay_does(plant):
    for block in (samples := blocks(140)):
        plant.late.offer(block)
        plant.prompt.offer(block)
    await plant.prompt.backlog.idle()
    assert plant.views["prompt"].snapshots == 1400
    assert plant.views["late"].snapshots < 30

    plant.go.set()
    await plant.late.backlog.idle()
    monitor = Monitor(zone="late")
    expected = gist([message for block in samples for message in monitor.feed(block)])
    assert gist(plant.said["late"]) == expected
    assert {message["type"] for message in expected} == {"modes", "phasors"}


async def test_it_gives_one_notice_and_is_blind_only_once_it_is_stuck(plant, monkeypatch):
    monkeypatch.setattr(zone, "BEHIND_S", 0.01)
    for block in blocks(4):
        plant.late.offer(block)
    await asyncio.sleep(0.02)
    plant.late.tick()
    plant.late.tick()
    plant.late.hear_silence(10, time.time())
    assert [message.kind for message in plant.said["late"] if message.type in ("notice", "alarm")] == [
        "falling_behind"
    ]
    plant.late.hear_silence(40, time.time())
    assert [message.kind for message in plant.said["late"] if message.type == "alarm"] == ["data_loss"]


async def test_only_a_source_that_is_ahead_of_real_time_is_paused(plant):
    samples = blocks(30)
    for block in samples[:10]:
        plant.late.offer(block)
    assert not plant.late.backlog.is_ahead
    for block in samples[10:]:
        plant.late.offer(block)
    assert plant.late.backlog.is_ahead


async def test_what_does_not_fit_is_dropped_and_counted(plant, monkeypatch):
    monkeypatch.setattr(backlog, "MAX_CELLS", 1000)
    for block in blocks(70):
        plant.late.offer(block)
    plant.late.tick()
    plant.go.set()
    await plant.late.backlog.idle()
    view = plant.views["late"]
    assert view.data_faults["behind"] == 700 - view.snapshots > 500
    assert view.last_seen == 69.9


async def test_a_save_holds_all_that_was_offered(plant):
    for block in blocks(14):
        plant.late.offer(block)
    plant.go.set()
    plant.late.save()
    assert Monitor.restore(plant.saved[-1]().engine, zone="late").time == 13.9


async def test_a_zones_work_of_each_second_lets_the_frames_of_the_same_instant_go_first(plant):
    held_up, simulation = 0, Simulation(two_area(), quantities=["freq"])
    plant.prompt.offer(simulation.step(25))
    await plant.prompt.backlog.idle()
    for block in simulation.blocks(10, block_s=0.1):
        plant.prompt.offer(block)
        held_up += plant.prompt.backlog.waited_s is not None
        assert plant.views["prompt"].last_seen == pytest.approx(block.times[0])
        await until(lambda: plant.prompt.backlog.waited_s is None)
    assert held_up == 10
