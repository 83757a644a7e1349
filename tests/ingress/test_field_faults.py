"""Devices on loopback that behave as some in the field do."""

import asyncio
import json
import logging
import socket
from contextlib import asynccontextmanager
from dataclasses import replace

import numpy as np
import pytest

from modewatch.c37118.config import Phasor
from modewatch.c37118.config_frames import pack_config
from modewatch.c37118.encoder import Encoder
from modewatch.c37118.frames import Kind
from modewatch.ingress.json_samples import JsonSamples
from modewatch.ingress.source import Source
from modewatch.ingress.sources import open_source
from modewatch.model.block import join
from modewatch.model.settings import Settings
from modewatch.model.settings.source import SourceSettings
from modewatch.runtime.routing import Router
from tests.support.pmus import T0, Device, column, config_of, data_frames, frequency_at, running
from tests.support.programs import free_port
from tests.support.waiting import until

CONFIG = config_of()


@asynccontextmanager
async def routed(url, corrections=None, **settings):
    """The source's health, and the blocks that the zone's monitor gets."""
    source, blocks = open_source(SourceSettings(url=url, **settings)), []
    router = Router(Settings(channels=corrections or {}), [source], lambda _, block: blocks.append(block))
    task = asyncio.create_task(router.run())
    try:
        yield source.health, blocks
    finally:
        task.cancel()
        await asyncio.wait([task])


async def test_a_device_that_hangs_up_once_its_datagrams_flow():
    port, frames = free_port(), data_frames(CONFIG, 40)
    async with Device(CONFIG).on_tcp() as device, running(f"{device.url}&udp={port}") as (health, blocks):
        await device.started()
        device.writer.close()
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for number, frame in enumerate(frames, 1):
                sender.sendto(frame, ("127.0.0.1", port))
                await until(lambda number=number: health.snapshots == number)
    assert column(blocks) == frequency_at(range(40)).tolist() and health.connections == 1


async def test_a_device_that_freezes_is_not_blamed_on_its_idcode(monkeypatch):
    monkeypatch.setattr("modewatch.c37118.connection.PATIENCE_S", 0.2)
    async with Device(CONFIG).on_tcp() as device, running(device.url) as (health, _):
        await device.started()
        device.send(data_frames(CONFIG, 5))
        await until(lambda: health.snapshots == 5)
        device.answer = lambda _: b""
        await until(lambda: health.connections == 3)
    assert "has answered before" in health.detail and "IDCODE" not in health.detail


async def test_wrong_checksums_on_every_frame_are_called_that():
    async with Device(CONFIG).on_tcp() as device:
        device.answer = lambda _: b"".join(frame[:-2] + frame[:-3:-1] for frame in data_frames(CONFIG, 9))
        async with running(device.url) as (health, _):
            await until(lambda: health.received_bytes)
            device.writer.close()
            await until(lambda: health.state == "down")
    assert "every checksum is wrong" in health.detail


@pytest.mark.parametrize("is_accepted", [False, True])
async def test_a_pmu_that_flags_every_frame_is_named_or_else_accepted(is_accepted, caplog):
    corrections = {"N OSLO": {"accept_flagged": is_accepted}}
    async with (
        Device(CONFIG).on_tcp() as device,
        routed(device.url, corrections, prefix="N ") as (health, blocks),
    ):
        await device.started()
        device.send(data_frames(CONFIG, 20, stat=0xE000))
        await until(lambda: health.snapshots == 20 and (is_accepted or health.detail))
    assert np.isfinite(join(blocks).values).all() == is_accepted and join(blocks).unlocked is None
    assert ("STAT flags all frames of OSLO as invalid" in caplog.text) != is_accepted


async def test_a_live_current_is_reversed_paired_and_renamed():
    config = config_of(phasors=(Phasor("BUS1"), Phasor("BUS2"), Phasor("GEN", True), Phasor("SPARE", True)))
    corrections = {
        "OSLO": {"rename": "BERGEN"},
        "OSLO.GEN": {"reverse": True, "voltage": "BUS2", "scale": 2},
        "*.SPARE": {"skip": True},
    }
    async with Device(config).on_tcp() as device, routed(device.url, corrections) as (_, blocks):
        await device.started()
        device.send(Encoder(config).encode(T0, 50, [400, 130j, -10j, 0]))
        await until(lambda: blocks)
    values = dict(zip(blocks[0].channels, blocks[0].values[0], strict=True))
    assert [values[f"BERGEN.GEN.{quantity}"] for quantity in ("vm", "va", "im", "ia")] == pytest.approx(
        [130, 90, 20, 90]
    )
    assert not any("SPARE" in name or "OSLO" in name for name in values)


async def test_coordinates_from_cfg3_go_under_the_stations_final_name():
    config = config_of("OSLO", "NOWHERE", "ZERO")
    places = [(59.91, 10.75), None, (0.0, 0.0)]
    pmus = tuple(replace(pmu, coordinates=at) for pmu, at in zip(config.pmus, places, strict=True))
    config = replace(config, pmus=pmus)
    async with Device(config).on_tcp() as device:
        device.answer = lambda _: b"".join(pack_config(config, Kind.CFG3) + data_frames(config, 1))
        async with routed(device.url, {"N OSLO": {"rename": "Kristiania"}}, prefix="N ") as (health, blocks):
            await until(lambda: blocks)
    assert health.coordinates == {"Kristiania": (59.91, 10.75)}


async def test_json_stamped_in_whole_seconds_is_repaired_and_the_log_says_so(caplog):
    class Publisher(Source):
        async def _serve(self, deliver):
            samples = JsonSamples()
            for number in range(250):
                message = {"time": T0 + number // 25, "values": {"A.p": number}}
                await self._hand_on([samples.read(json.dumps(message).encode())], deliver)
            await asyncio.Event().wait()

    blocks = []
    router = Router(
        Settings(), [Publisher(SourceSettings(url="json"))], lambda _, block: blocks.append(block)
    )
    with caplog.at_level(logging.WARNING):
        task = asyncio.create_task(router.run())
        await until(lambda: "rounded or bunched" in caplog.text)
    task.cancel()
    late = join(blocks[-100:])
    np.testing.assert_allclose(late.times - T0, late.values[:, 0] / 25, atol=1e-6)
