"""Whatever a connection brings, the short way gives the very samples and counts of the long one."""

import asyncio
from dataclasses import replace

import numpy as np
import pytest

from modewatch.ingress.sources import open_source
from modewatch.model.block import join
from modewatch.model.settings.source import SourceSettings
from modewatch_sim import Simulation, two_area
from modewatch_sim.serving.device import Device
from tests.support.waiting import until

BLOCK = Simulation(two_area(), rate_hz=10, start_time=1.7e9).record(14)
UNLOCKED = np.zeros(BLOCK.values.shape, bool)
UNLOCKED[70:73] = [name.startswith("G2.") for name in BLOCK.channels]
DEVICE = Device(BLOCK.channels, 10, 60)
FRAMES = DEVICE.frames(replace(BLOCK, unlocked=UNLOCKED))
FAULTS = {
    "none": lambda frames: frames,
    "cut anywhere": lambda frames: [
        frames[0][:9],
        frames[0][9:] + frames[1][:-1],
        frames[1][-1:],
        *frames[2:],
    ],
    "bunched": lambda frames: [b"".join(frames[:3]), b"".join(frames[3:40]), *frames[40:]],
    "junk": lambda frames: [b"junk", *frames],
    "damaged": lambda frames: [frames[0][:-1] + bytes([frames[0][-1] ^ 1]), *frames[1:]],
    "lost": lambda frames: frames[2:],
    "doubled": lambda frames: [frames[0], *frames],
    "swapped": lambda frames: [frames[1], frames[0], *frames[2:]],
    "described again": lambda frames: [frames[0] + b"".join(DEVICE.describe()), *frames[1:]],
}


async def received(pieces, *, has_lane):
    """The samples, the source's health, and how many blocks went the short way."""
    blocks, short, connected = [], [], asyncio.get_running_loop().create_future()

    async def deliver(block):
        blocks.append(block)

    def pass_on(block, at_s):
        short.append(block)
        blocks.append(block)
        return len(short) % 20 > 0

    async with await asyncio.start_server(lambda *ends: connected.set_result(ends), "127.0.0.1") as server:
        url = f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}?id=1"
        source = open_source(SourceSettings(url=url, prefix="north_", delay_s=0.25))
        source.pass_on = pass_on if has_lane else None
        running, sent = asyncio.create_task(source.run(deliver)), 0
        _, writer = await connected
        for piece in [b"".join(DEVICE.describe()), *pieces]:
            writer.write(piece)
            sent += len(piece)
            while source.health.received_bytes < sent:  # noqa: ASYNC110
                await asyncio.sleep(0)
            await asyncio.sleep(0)
        await until(lambda: blocks[-1].times[-1] == BLOCK.times[-1] - 0.25)
        running.cancel()
        writer.close()
    assert len({id(block.channels) for block in blocks}) == 1
    return join(blocks), source.health, len(short)


@pytest.mark.parametrize("fault", FAULTS)
async def test_the_short_way_changes_nothing(fault):
    pieces = FRAMES[:60] + FAULTS[fault](FRAMES[60:])
    expected, their_health, _ = await received(pieces, has_lane=False)
    block, health, short = await received(pieces, has_lane=True)
    assert short > 20 and expected.unlocked.any()
    assert block.channels == expected.channels
    for field in ("times", "values", "unlocked"):
        np.testing.assert_array_equal(getattr(block, field), getattr(expected, field))
    assert (health.snapshots, health.faults) == (their_health.snapshots, their_health.faults)
