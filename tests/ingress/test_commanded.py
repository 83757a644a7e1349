import asyncio
import ssl
from contextlib import asynccontextmanager

import numpy as np
import pytest

from modewatch.c37118.config_frames import pack_config
from modewatch.c37118.frames import Command
from modewatch.ingress.backoff import Backoff
from tests.support.pmus import T0, Device, column, config_of, data_frames, frequency_at, running
from tests.support.programs import free_port
from tests.support.waiting import until

CONFIG = config_of()


async def test_frames_cut_anywhere_and_junk_between_them():
    frames = data_frames(CONFIG, 30)
    data = b"".join([*frames[:10], b"\xaa\x01junk", *frames[10:]])
    async with Device(CONFIG).on_tcp() as device, running(device.url) as (health, blocks):
        await device.started()
        for start in range(0, len(data), 23):
            device.send([data[start : start + 23]])
            await asyncio.sleep(0)
        await until(lambda: health.snapshots == 30)
    assert column(blocks) == frequency_at(range(30)).tolist()
    assert (health.state, health.stations, health.rate_hz, health.faults["corrupt"]) == (
        "streaming",
        1,
        50,
        1,
    )


async def test_the_prefix_and_the_delay_are_applied():
    async with (
        Device(CONFIG).on_tcp() as device,
        running(device.url, prefix="N ", delay_s=0.25) as (_, blocks),
    ):
        await device.started()
        device.send(data_frames(CONFIG, 1))
        await until(lambda: blocks)
    assert (blocks[0].channels[0], blocks[0].times[0]) == ("N OSLO.freq", T0 - 0.25)


async def test_a_flood_is_held_back_and_loses_nothing_even_if_the_device_then_hangs_up():
    config, gate = config_of("OSLO", *(f"S{number}" for number in range(19))), asyncio.Event()
    async with Device(config).on_tcp() as device, running(device.url, gate) as (health, blocks):
        await device.started()
        device.send(data_frames(config, 20_000))
        device.writer.close()
        await until(lambda: blocks)
        await asyncio.sleep(0.3)
        assert health.received_bytes < 2_000_000 < 20_000 * config.frame_bytes
        gate.set()
        await until(lambda: len(column(blocks)) == 20_000)
    assert column(blocks) == frequency_at(range(20_000)).tolist()
    assert max(map(len, blocks)) <= 256 and not any(health.faults.values())


async def test_a_device_is_waited_for_and_found_again():
    port = free_port()
    async with running(f"tcp://127.0.0.1:{port}?id=7") as (health, blocks):
        await until(lambda: "refused" in health.detail)
        for count, station in enumerate(["OSLO", "BERGEN"], 1):
            async with Device(config_of(station)).on_tcp(port) as device:
                await device.started()
                device.send(data_frames(CONFIG, 1))
                await until(lambda count=count: health.snapshots == count)
            await until(lambda: health.state == "down")
    assert [block.channels[0] for block in blocks] == ["OSLO.freq", "BERGEN.freq"]


async def test_a_connection_that_goes_silent_is_made_anew(impatient):
    async with Device(CONFIG).on_tcp() as device, running(device.url) as (health, _):
        await device.started()
        device.send(data_frames(CONFIG, 1))
        await until(lambda: "gone silent" in health.detail)
        await until(lambda: health.connections >= 2)


async def test_a_wrong_idcode_is_said_plainly(impatient, caplog):
    async with Device(CONFIG).on_tcp() as device, running(device.url.replace("=7", "=8")) as (health, _):
        await until(lambda: health.state == "down")
    assert "does not answer to IDCODE 8" in health.detail and health.detail in caplog.text


@pytest.mark.parametrize(
    ("sent", "said"),
    [
        (b"".join(data_frames(config_of(id_code=9), 3)), "Put id=9 in the URL"),
        (b"SSH-2.0-OpenSSH_9.2 Debian-2\r\n", "not C37.118"),
        (b"".join(bytes.fromhex(f"c8000000 {n:04x} 0010") + bytes(8) for n in range(5)), "IEEE 1344"),
    ],
    ids=["another IDCODE", "another service", "IEEE 1344"],
)
async def test_what_comes_in_place_of_an_answer_is_named(impatient, sent, said):
    device = Device(CONFIG)
    device.answer = lambda _: sent
    async with device.on_tcp(), running(device.url) as (health, blocks):
        await until(lambda: said in health.detail)
    assert not blocks


async def test_a_new_configuration_is_asked_for_and_no_frame_is_lost():
    wider = config_of("OSLO", "BERGEN", rate=25)
    async with Device(CONFIG).on_tcp() as device, running(device.url) as (health, blocks):
        await device.started()
        device.config = wider
        device.send(data_frames(CONFIG, 10) + data_frames(wider, 10, 10))
        await until(lambda: health.snapshots == 20)
    assert column(blocks) == frequency_at(range(20)).tolist() and len(column(blocks, "BERGEN.freq")) == 10
    assert (health.connections, health.stations, health.rate_hz) == (1, 2, 25)


@asynccontextmanager
async def over_tls(pem):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=pem.ca)
    context.load_cert_chain(pem.server)
    context.verify_mode = ssl.CERT_REQUIRED
    async with Device(CONFIG).on_tcp(tls=context) as device:
        yield device


async def test_tls_with_certificates_both_ways(pem):
    async with (
        over_tls(pem) as device,
        running(device.url, ca_file=pem.ca, cert_file=pem.client) as (h, blocks),
    ):
        await device.started()
        device.send(data_frames(CONFIG, 20_000))
        await until(lambda: len(column(blocks)) == 20_000)
    assert column(blocks) == frequency_at(range(20_000)).tolist() and h.connections == 1


async def test_tls_refuses_an_unknown_authority_and_another_name(pem):
    async with over_tls(pem) as device:
        for url, ca_file in [(device.url, None), (device.url.replace("127.0.0.1", "localhost"), pem.ca)]:
            async with running(url, ca_file=ca_file, cert_file=pem.client) as (health, _):
                await until(lambda: "certificate is not trusted" in health.detail)
        async with running(device.url, ca_file=pem.ca) as (health, _):
            await until(lambda: "TLS" in health.detail)
    assert not device.commands


class Datagrams(asyncio.DatagramProtocol):
    def __init__(self, device):
        self.device = device

    def connection_made(self, transport):
        self.transport = transport

    def datagram_received(self, data, sender):
        self.client = sender
        if answer := self.device.answer(data):
            self.transport.sendto(answer, sender)


@asynccontextmanager
async def on_udp(device):
    loop = asyncio.get_running_loop()
    transport, end = await loop.create_datagram_endpoint(lambda: Datagrams(device), ("127.0.0.1", 0))
    try:
        yield end, transport.get_extra_info("sockname")[1]
    finally:
        transport.close()


async def test_commanded_udp_with_datagrams_lost_doubled_reordered_and_cut():
    device, frames, order = Device(CONFIG), data_frames(CONFIG, 8), [0, 1, 3, 2, 2, 5, 7]
    async with on_udp(device) as (end, port):
        async with running(f"udp://127.0.0.1:{port}?id=7") as (health, blocks):
            await device.started()
            for datagram in [frames[6][:20], *(frames[number] for number in order)]:
                end.transport.sendto(datagram, end.client)
            await until(lambda: health.snapshots == len(order))
        await until(lambda: device.commands[-1] is Command.STOP)
    assert column(blocks) == frequency_at(order).tolist() and health.faults["corrupt"] == 1


async def test_udp_beside_a_tcp_command_channel():
    port = free_port()
    async with (
        Device(CONFIG).on_tcp() as device,
        on_udp(device) as (end, _),
        running(f"{device.url}&udp={port}") as (health, blocks),
    ):
        await device.started()
        for frame in [*pack_config(CONFIG), *data_frames(CONFIG, 5)]:
            end.transport.sendto(frame, ("127.0.0.1", port))
        await until(lambda: health.snapshots == 5)
    assert column(blocks) == frequency_at(range(5)).tolist()


async def test_an_error_in_delivery_is_not_taken_for_the_devices():
    class Broken:
        async def wait(self):
            raise OSError("the disk is full")

    with pytest.raises(OSError, match="disk is full"):
        async with Device(CONFIG).on_tcp() as device, running(device.url, Broken()) as (_, blocks):
            await device.started()
            device.send(data_frames(CONFIG, 1))
            await until(lambda: blocks)


def test_a_hundred_sources_back_off_and_spread_out():
    backoffs = [Backoff() for _ in range(100)]
    pauses = np.array([[backoff.next_s() for _ in range(8)] for backoff in backoffs])
    assert pauses[:, 0].max() <= 0.25 and 2 <= pauses[:, -1].min() < pauses.max() <= 4
    assert np.ptp(pauses[:, -1]) > 1
    backoffs[0].reset()
    assert backoffs[0].next_s() <= 0.25
