"""Whatever the connections bring, the zones get the same samples with convoys as without."""

import asyncio
import random
from collections import defaultdict
from contextlib import AsyncExitStack
from dataclasses import replace

import numpy as np
import pytest

from modewatch.ingress.sources import open_source
from modewatch.model.block import join
from modewatch.model.settings import Settings
from modewatch.runtime import convoys
from modewatch.runtime.routing import Router
from modewatch_sim import Simulation, two_area
from modewatch_sim.serving.device import Device
from tests.support.waiting import until

RATE_HZ, AT = 10, 450  # by then the tables of channels have stopped looking at the samples
BLOCK = Simulation(two_area(), rate_hz=RATE_HZ, start_time=1.7e9).record(50)
STATIONS = ["G1", "G2", "G3", "G4"]


def link(stations, unlocked_rows=slice(0)):
    """One connection's configuration and frames."""
    block = BLOCK.columns([at for at, name in enumerate(BLOCK.channels) if name[:2] in stations])
    unlocked = np.zeros(block.values.shape, bool)
    unlocked[unlocked_rows] = [name.startswith("G2.") for name in block.channels]
    device = Device(block.channels, RATE_HZ, 60)
    return [b"".join(device.describe()), *device.frames(replace(block, unlocked=unlocked))]


def damaged(frame):
    return frame[:-1] + bytes([frame[-1] ^ 1])


# Each changes what one link sends in the rounds from AT on.
FAULTS = {
    "none": lambda own, _: own,
    "cut": lambda own, _: [own[0][:9], own[0][9:] + own[1], *own[2:]],
    "bunched": lambda own, _: [b"", b"", b"".join(own[:3]), *own[3:]],
    "damaged": lambda own, _: [damaged(own[0]), *own[1:]],
    "lost": lambda own, _: [b"", b"", *own[2:]],
    "doubled": lambda own, _: [own[0] + own[0], *own[1:]],
    "swapped": lambda own, _: [own[1], own[0], *own[2:]],
    "described again": lambda own, configuration: [own[0] + configuration, *own[1:]],
}


class Plant(AsyncExitStack):
    """A router, with a real connection for each of `links`."""

    def __init__(self, links, **settings):
        super().__init__()
        self.links, self.blocks, self.lent = links, defaultdict(list), 0
        self._settings, self._writers, self._sent = {"align_wait_s": 10} | settings, [], [0] * len(links)

    async def __aenter__(self):
        connected, urls = [asyncio.Future() for _ in self.links], []
        for own in connected:
            server = await asyncio.start_server(lambda _, end, own=own: own.set_result(end), "127.0.0.1")
            self.callback(server.close)
            urls.append({"url": f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}?id=1"})
        settings = Settings(sources=urls, **self._settings)
        self.sources = [open_source(source) for source in settings.sources]
        running = asyncio.create_task(Router(settings, self.sources, self._take, lend=self._lend).run())
        self._writers = await asyncio.gather(*connected)
        for writer in self._writers:
            self.callback(writer.close)
        self.push_async_callback(asyncio.wait, [running])
        self.callback(running.cancel)
        return self

    def _take(self, zone, block):
        self.blocks[zone].append(block)

    def _lend(self, zone, snapshot):
        self.lent += 1
        self._take(zone, snapshot.copy())

    async def play(self, rounds, silent=()):
        """In each round every link sends its next piece."""
        order = random.Random(1)
        for at in rounds:
            for number in order.sample(range(len(self.links)), len(self.links)):
                if number not in silent and at < len(self.links[number]):
                    self._writers[number].write(self.links[number][at])
                    self._sent[number] += len(self.links[number][at])
            while [source.health.received_bytes for source in self.sources] != self._sent:  # noqa: ASYNC110
                await asyncio.sleep(0)
            for _ in range(3):  # for a source whose lane has ended to lay another
                await asyncio.sleep(0)

    async def start(self):
        """Several sources' first second is held back."""
        await self.play(range(20))
        await until(lambda: self.blocks)

    async def late_samples(self):
        """By zone, those from a while before AT to the end."""
        await until(lambda: all(own[-1].times[-1] == BLOCK.times[-1] for own in self.blocks.values()))
        late = {
            zone: join([block for block in own if block.times[0] >= BLOCK.times[30]])
            for zone, own in self.blocks.items()
        }
        return {zone: block.rows(block.times >= BLOCK.times[100]) for zone, block in late.items()}


@pytest.fixture(autouse=True)
def tried_at_every_frame(monkeypatch):
    monkeypatch.setattr(convoys, "TRY_EVERY_S", 0)
    monkeypatch.setattr("modewatch.alignment.aligner.START_S", 0.05)


async def played(links, **settings):
    async with Plant(links, **settings) as plant:
        await plant.start()
        await plant.play(range(20, len(links[0]) + 5))
        samples = await plant.late_samples()
    return samples, [(source.health.snapshots, source.health.faults) for source in plant.sources], plant.lent


async def assert_the_same_without(monkeypatch, links, **settings):
    samples, health, lent = await played(links, **settings)
    monkeypatch.setattr(convoys.Convoys, "form", lambda *_: None)
    expected, their_health, none = await played(links, **settings)
    assert lent > 300 and none == 0
    assert health == their_health and samples.keys() == expected.keys()
    for zone, block in samples.items():
        assert block.channels == expected[zone].channels
        for field in ("times", "values", "unlocked"):
            np.testing.assert_array_equal(getattr(block, field), getattr(expected[zone], field))
    return samples


@pytest.mark.parametrize("fault", FAULTS)
async def test_a_connection_for_each_pmu(monkeypatch, fault):
    links = [link([station], slice(300, 303)) for station in STATIONS]
    links[2][AT:] = FAULTS[fault](links[2][AT:], links[2][0])
    (block,) = (await assert_the_same_without(monkeypatch, links)).values()
    assert block.unlocked.any() and len(block) == 400
    assert np.isnan(block.values).any() == (fault in ("damaged", "lost", "swapped"))


@pytest.mark.parametrize("fault", FAULTS)
async def test_a_concentrator_that_feeds_two_zones_with_corrected_channels(monkeypatch, fault):
    own = link(STATIONS, slice(300, 303))
    own[AT:] = FAULTS[fault](own[AT:], own[0])
    zones = {"west": {"channels": ["G1.*", "G2.*"]}, "east": {"channels": ["G[34].freq"]}}
    channels = {"G3.freq": {"scale": 2}}
    samples = await assert_the_same_without(monkeypatch, [own], zones=zones, channels=channels)
    assert samples["east"].values[0] == pytest.approx([120, 60], abs=0.2)


async def test_lines_whose_delays_differ_by_several_frames(monkeypatch):
    links = [link([station]) for station in STATIONS]
    for own, lag in zip(links, [0, 3, 1, 0], strict=True):
        own[25:25] = [b""] * lag
    (block,) = (await assert_the_same_without(monkeypatch, links)).values()
    assert np.isfinite(block.values).all()


async def test_a_pmu_that_falls_silent_is_waited_for_once_and_comes_back():
    async with Plant([link([station]) for station in STATIONS], align_wait_s=0.2) as plant:
        await plant.start()
        await plant.play(range(20, 200))
        await plant.play([200], silent=[1])
        await until(lambda: plant.blocks["default"][-1].times[-1] == BLOCK.times[199])
        before = plant.lent
        await plant.play(range(201, 300), silent=[1])
        assert plant.lent > before + 50
        await plant.play(range(300, len(plant.links[0])))
        (block,) = (await plant.late_samples()).values()
    is_lacking = np.isnan(block.values[:, block.channels.index("G2.freq")])
    assert len(block) == 400 and is_lacking[99:199].all() and not is_lacking[-150:].any()
