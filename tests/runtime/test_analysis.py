"""An analysis that is late, hangs, raises or is killed: the phasors go on, and the alarms are a replay's."""

import asyncio
import threading
from contextlib import AsyncExitStack
from itertools import islice

import numpy as np
import psutil
import pytest

from modewatch import Monitor, ZoneSettings
from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings import Settings
from modewatch.monitor.analysis import Analysis
from modewatch.runtime import zone
from modewatch.runtime.analysis import backlog, pool
from modewatch.runtime.freshness import Freshness
from modewatch.runtime.phasor_path import PhasorPath
from modewatch.runtime.zone import Surroundings, Zone
from modewatch.storage.state import SavedZone, StateFiles
from modewatch_sim import Forcing, Simulation, two_area
from tests.support.processes import analysis_processes
from tests.support.waiting import until

PINNED = {"name": "pin", "frequency_hz": 0.6, "shape": {"G1.freq": {"magnitude": 1}}}
SETTINGS = Settings(zones={"north": {"modes": [PINNED]}})


class Plant:
    """One zone, and all that it says."""

    def __init__(self, folder, processes):
        self.service, self.said, self.phasors = ServiceStatus(["north"]), [], []
        self.view, self.states = self.service.zones["north"], StateFiles(folder, self.service)
        around = Surroundings(
            SETTINGS, "test", processes, self.states, self._emit, self.phasors.extend, lambda evidence: None
        )
        self.zone = Zone("north", self.view, around, Freshness(), ())

    def _emit(self, name, block, messages):
        self.said += messages
        for message in messages:
            self.view.post(message)

    def offer(self, blocks):
        for block in blocks:
            self.zone.offer(block)

    def kinds(self, type):
        return [message.kind for message in self.said if message.type == type]


@pytest.fixture
async def start(tmp_path):
    async def started(processes):
        plant = Plant(tmp_path, await stack.enter_async_context(pool.analysis_pool(processes, set())))
        await plant.zone.is_open.wait()
        return plant

    async with AsyncExitStack() as stack:
        yield started


@pytest.fixture
def go(monkeypatch):
    """An analysis on a thread stands still until this is set."""
    work, go = Analysis.work, threading.Event()
    monkeypatch.setattr(Analysis, "work", lambda *arguments: go.wait() and work(*arguments))
    yield go
    go.set()


def blocks(seconds, events=()):
    return list(Simulation(two_area(), events, quantities=["freq"]).blocks(seconds, block_s=0.7))


def replayed(samples):
    monitor = Monitor(SETTINGS.zones["north"], zone="north")
    return [message for block in samples for message in monitor.feed(block)]


def analysed(messages):
    return [message.model_dump(exclude={"instance"}) for message in messages if message.type != "phasors"]


def pinned(messages):
    own = [message for message in messages if message.type == "phasors"]
    return [(said.sequence, said.time, said.phasors[0].amplitude, said.phasors[0].angle_deg) for said in own]


async def test_phasors_do_not_wait_for_a_late_analysis_which_in_the_end_says_what_a_replay_does(start, go):
    plant, samples = await start(0), blocks(140)
    plant.offer(samples)
    assert len(plant.phasors) == 1400 and plant.view.snapshots == 0
    go.set()
    await plant.zone.drained()
    expected = replayed(samples)
    assert analysed(plant.said) == analysed(expected) and plant.view.modes.modes
    assert pinned(plant.phasors) == pinned(expected)


async def test_the_phasors_take_up_the_modes_that_the_analysis_finds(start):
    plant, samples = await start(0), blocks(147)
    plant.offer(samples[:-1])
    await plant.zone.drained()
    plant.offer(samples[-1:])
    last = [message for message in replayed(samples) if message.type == "phasors"][-1]
    assert len(last.phasors) > 1
    assert [(own.id, own.frequency_hz, own.reference) for own in plant.phasors[-1].phasors] == [
        (own.id, own.frequency_hz, own.reference) for own in last.phasors
    ]


async def test_snapshots_that_are_lent_give_the_phasors_and_the_alarms_of_a_replay(start):
    plant, whole = await start(0), Simulation(two_area(), quantities=["freq"]).record(140)
    whole.values[300:305, 0], whole.values[400, 0], whole.values[500:520] = np.nan, 61, np.nan
    whole = whole.rows(np.r_[:600, 603:700, 790 : len(whole)])  # a short gap, and a break
    lent = whole.rows([0])
    for lent.times[0], lent.values[0] in zip(whole.times, whole.values, strict=True):
        plant.zone.offer(lent, is_lent=True)
    await plant.zone.drained()
    expected = replayed([whole])
    assert analysed(plant.said) == analysed(expected) and plant.kinds("alarm")
    assert pinned(plant.phasors) == pinned(expected)


def test_a_plan_takes_up_new_templates_and_settings_as_the_plain_way_does():
    whole, monitor = Simulation(two_area()).record(200), Monitor()
    plain, planned, lent = PhasorPath(ZoneSettings()), PhasorPath(ZoneSettings()), whole.rows([0])
    for row in range(len(whole)):
        snapshot = whole.rows([row])
        lent.times[:], lent.values[:] = snapshot.times, snapshot.values
        expected = plain.feed(snapshot)
        assert planned.feed_lent(lent) == expected
        monitor.feed(snapshot)
        for path in (plain, planned):
            if row % 70 == 0:
                path.follow(monitor._guidance())
            if row == 1800:
                path.configure(SETTINGS.zones["north"])
    assert planned._plan and [phasor.id for phasor in expected[0][2]][:2] == ["pin", "m1"]


def test_tracked_phasors_outlast_an_analysis_that_must_find_their_modes_again():
    path, monitor, samples = PhasorPath(ZoneSettings()), Monitor(), iter(blocks(400))

    def feed(seconds):
        return [path.feed(block) for block in islice(samples, round(seconds / 0.7))][-1]

    for block in islice(samples, 200):
        monitor.feed(block)
        path.feed(block)
    path.follow(monitor._guidance())
    ids = [phasor.id for phasor in feed(1)[0][2]]
    path.resume(0, None)
    path.follow(Monitor()._guidance())
    assert ids and [phasor.id for phasor in feed(125)[0][2]] == ids
    path.follow(Monitor()._guidance())
    assert not feed(1)


async def test_a_late_analysis_gives_one_notice_and_is_no_silence_of_the_source(start, go, monkeypatch):
    monkeypatch.setattr(zone, "BEHIND_S", 0.01)
    plant = await start(0)
    plant.offer(blocks(4))
    await asyncio.sleep(0.02)
    plant.zone.tick()
    plant.zone.tick()
    assert plant.kinds("notice") == ["falling_behind"] and plant.zone.silent_s == 0


async def test_only_a_source_that_is_ahead_of_real_time_is_paused(start, go):
    plant, samples = await start(0), blocks(30)
    plant.offer(samples[:20])
    assert not plant.zone.is_ahead
    plant.offer(samples[20:])
    assert plant.zone.is_ahead


async def test_what_does_not_fit_is_dropped_and_counted(start, go, monkeypatch):
    monkeypatch.setattr(backlog, "MAX_CELLS", 1000)
    plant = await start(0)
    plant.offer(blocks(70))
    plant.zone.tick()
    go.set()
    await plant.zone.drained()
    assert plant.view.data_faults["behind"] == 700 - plant.view.snapshots > 500
    assert len(plant.phasors) == 700


async def test_a_block_larger_than_the_shared_memory_goes_in_parts_and_a_save_holds_it_all(
    start, monkeypatch
):
    monkeypatch.setattr(backlog, "BATCH_ROWS", 33)
    plant, samples = await start(0), [Simulation(two_area()).record(14)]
    plant.offer(samples)
    await plant.zone.save()
    assert Monitor.restore(SavedZone.read(plant.states.path("north")).engine, zone="north").time == 13.9
    assert analysed(plant.said) == analysed(replayed(samples))


async def test_an_engine_that_raises_goes_back_to_its_state(start, monkeypatch):
    plant, samples = await start(0), blocks(42)
    plant.offer(samples[:20])
    await plant.zone.save()
    with monkeypatch.context() as broken:
        broken.setattr(Monitor, "feed", lambda *_: 1 / 0)
        plant.offer(samples[20:40])
        await plant.zone.drained()
    plant.offer(samples[40:])
    await plant.zone.drained()
    assert (plant.view.failures, plant.view.snapshots, len(plant.phasors)) == (1, 280, 420)
    assert plant.kinds("notice") == ["monitor_restarted"]


async def test_an_engine_that_cannot_be_made_leaves_the_zone_blind(start, monkeypatch):
    plant = await start(0)
    monkeypatch.setattr("modewatch.runtime.analysis.host.Monitor", None)
    monkeypatch.setattr(Monitor, "feed", lambda *_: 1 / 0)
    plant.offer(blocks(7))
    await until(lambda: plant.kinds("alarm") == ["data_loss"])
    assert plant.view.status.state == "blind" and plant.view.failures == 2


@pytest.mark.slow
async def test_after_kill_9_of_its_process_it_says_just_what_a_replay_does(start):
    plant, samples = await start(1), blocks(350, [Forcing("G3", 1.6, start_s=150)])
    plant.offer(samples[:200])
    await plant.zone.save()
    plant.offer(samples[200:400])
    await plant.zone.drained()
    assert plant.kinds("alarm")
    (process,) = analysis_processes(psutil.Process())
    plant.offer(samples[400:450])
    process.kill()
    plant.offer(samples[450:])
    await plant.zone.drained()
    expected = replayed(samples)
    assert analysed(plant.said) == analysed(expected) and plant.view.failures == 1
    assert pinned(plant.phasors) == pinned(expected)


@pytest.mark.slow
async def test_a_process_that_hangs_is_called_blind_and_replaced(start, monkeypatch):
    plant, samples = await start(1), blocks(140)
    plant.offer(samples[:20])
    await plant.zone.save()
    (process,) = analysis_processes(psutil.Process())
    process.suspend()
    with monkeypatch.context() as hurried:
        hurried.setattr(pool, "STUCK_S", 0.1)
        plant.offer(samples[20:40])
        await until(lambda: plant.view.status.state == "blind")
    assert plant.kinds("alarm") == ["data_loss"]
    plant.offer(samples[40:])
    await plant.zone.drained()
    assert not process.is_running()
    assert plant.view.status.state != "blind" and not plant.view.alarms and plant.view.snapshots == 1400
