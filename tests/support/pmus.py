"""Small C37.118 streams, and a device on loopback that can be told to misbehave."""

import asyncio
from contextlib import asynccontextmanager, suppress

import numpy as np

from modewatch.c37118.config import Config, Phasor, Pmu
from modewatch.c37118.config_frames import pack_config
from modewatch.c37118.encoder import Encoder
from modewatch.c37118.frames import Command, Frame, parse_command
from modewatch.ingress.sources import open_source
from modewatch.model.settings.source import SourceSettings
from tests.support.waiting import until

T0 = 1_700_000_000


def config_of(*stations, id_code=7, rate=50, **pmu):
    pmu.setdefault("phasors", (Phasor("V"),))
    pmus = (Pmu(name, number, **pmu) for number, name in enumerate(stations or ["OSLO"], 1))
    return Config(id_code, tuple(pmus), rate)


def frequency_at(numbers):
    """Exact in 32 bits, and different from one frame to the next."""
    return 50 + np.asarray(numbers) % 512 / 1024


def data_frames(config, count, start=0, **fields):
    numbers = np.arange(start, start + count)
    times = T0 + numbers / config.rate_hz
    return Encoder(config).encode(times, frequency_at(numbers)[:, None], 230e3, **fields)


def column(blocks, channel="OSLO.freq"):
    found = [block.values[:, block.channels.index(channel)] for block in blocks if channel in block.channels]
    return np.concatenate([[], *found]).tolist()


@asynccontextmanager
async def running(url, gate=None, **settings):
    """The source's health and its blocks so far. Delivery waits while the event `gate` is not set."""
    source, blocks = open_source(SourceSettings(url=url, **settings)), []

    async def deliver(block):
        blocks.append(block)
        if gate:
            await gate.wait()

    task = asyncio.create_task(source.run(deliver))
    try:
        yield source.health, blocks
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


class Device:
    """Answers a request for CFG-2 under its own IDCODE, and no other. The test sends the data."""

    def __init__(self, config):
        self.config, self.commands, self.writer = config, [], None

    def answer(self, data):
        frame = Frame.parse(data)
        if frame.id_code != self.config.id_code:
            return b""
        self.commands.append(parse_command(frame))
        return pack_config(self.config)[0] if self.commands[-1] is Command.SEND_CFG2 else b""

    async def started(self, times=1):
        await until(lambda: self.commands.count(Command.START) >= times)

    def send(self, frames):
        self.writer.write(b"".join(frames))

    async def _serve(self, reader, writer):
        self.writer = writer
        try:
            with suppress(asyncio.IncompleteReadError, OSError):
                while True:
                    writer.write(self.answer(await reader.readexactly(18)))
        finally:
            writer.close()

    @asynccontextmanager
    async def on_tcp(self, port=0, tls=None):
        server = await asyncio.start_server(self._serve, "127.0.0.1", port, ssl=tls)
        self.port = server.sockets[0].getsockname()[1]
        self.url = f"{'tls' if tls else 'tcp'}://127.0.0.1:{self.port}?id={self.config.id_code}"
        try:
            yield self
        finally:
            server.close()
            if self.writer:
                self.writer.transport.abort()
