import asyncio

import numpy as np

from modewatch.ingress.source import Source
from modewatch.model.block import Block
from modewatch.model.settings import Settings
from modewatch.model.settings.source import SourceSettings
from modewatch.runtime import routing
from modewatch.runtime.routing import Router
from tests.support.waiting import until


class Given(Source):
    """A source whose blocks the test hands over."""

    def __init__(self):
        super().__init__(SourceSettings(url="given"))
        self.health.state = "streaming"
        self.blocks = asyncio.Queue()

    def send(self, first, count, **values):
        times = np.arange(first, first + count) / 10
        channels = tuple(f"{station}.freq" for station in values)
        self.blocks.put_nowait(Block(channels, times, np.tile([*values.values()], (count, 1)), 10))

    async def _serve(self, deliver):
        while True:
            await deliver(await self.blocks.get())


def route(sources, **zones):
    rows = {name: [] for name in zones}
    settings = Settings(zones={name: {"channels": [glob]} for name, glob in zones.items()})

    def take(zone, block):
        rows[zone] += [dict(zip(block.channels, row, strict=True)) for row in block.values]

    return rows, asyncio.create_task(Router(settings, sources, take).run())


async def test_each_zone_gets_its_own_channels_from_every_source_and_a_silent_one_holds_none_up():
    first, second = Given(), Given()
    rows, task = route([first, second], north="N*", south="S*")
    first.send(0, 20, N1=1.0, S1=2.0)
    second.send(0, 20, N2=3.0)
    await until(lambda: len(rows["north"]) == len(rows["south"]) == 20)
    assert rows == {"north": [{"N1.freq": 1, "N2.freq": 3}] * 20, "south": [{"S1.freq": 2}] * 20}
    first.send(20, 1, N1=1.0, S1=2.0)
    await until(lambda: len(rows["north"]) == 21)
    assert np.isnan(rows["north"][-1]["N2.freq"])
    task.cancel()


async def test_a_source_that_no_zone_wants_says_so(caplog):
    source = Given()
    _, task = route([source], north="N*")
    source.send(0, 1, X=1.0)
    await until(lambda: "no zone takes" in source.health.detail)
    assert "no zone takes" in caplog.text
    task.cancel()


async def test_a_source_that_crashes_is_started_again(monkeypatch):
    monkeypatch.setattr(routing, "RESTART_S", 0)
    source = Given()
    rows, task = route([source], north="N*")
    source.blocks.put_nowait("not a block")
    source.send(0, 1, N1=1.0)
    await until(lambda: rows["north"])
    task.cancel()


async def test_a_current_goes_with_the_voltage_that_its_source_names_also_after_an_edit():
    source, values = (
        Given(),
        {"freq": 50, "B1.vm": 2e5, "B1.va": 0, "B2.vm": 1e5, "B2.va": 3, "L.im": 500, "L.ia": -9},
    )
    rows, task = route([source], north="N*")
    for second, bus in enumerate(["B2", "B1"]):
        source.voltages, channels = {"N.L.im": f"N.{bus}.vm"}, tuple(f"N.{name}" for name in values)
        source.blocks.put_nowait(
            Block(channels, np.array([second]), np.array([[*values.values()]], float), 10)
        )
        await until(lambda: len(rows["north"]) > second)  # noqa: B023
    task.cancel()
    assert [row.get("N.L.vm") for row in rows["north"]] == [1e5, None]  # the first bus needs no copy
