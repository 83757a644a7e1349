"""Samples through an MQTT broker, as C37.118 frames or as JSON."""

import json
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import aiomqtt
import numpy as np

from modewatch.model.block import Block
from modewatch.model.errors import InputError
from modewatch_sim.serving.damage import Damage
from modewatch_sim.serving.device import Device
from modewatch_sim.serving.outlet import Outlet, Reminder, address

_MOST_VALUES = 20_000  # in one JSON message, which keeps it under half a megabyte


class RawOutlet(Outlet):
    """One frame a message."""

    def __init__(self, device: Device, damage: Damage, topic: str) -> None:
        super().__init__(device, damage)
        self._topic, self._reminder = topic, Reminder(device)

    @asynccontextmanager
    async def open(self, host: str, port: int) -> AsyncIterator[None]:
        self._broker = address(host, port)
        self._client = aiomqtt.Client(
            host, port, socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
        )
        self.url = f"mqtt://{self._broker}/{self._topic}"
        try:
            await self._client.__aenter__()
        except aiomqtt.MqttError as error:
            raise InputError(f"cannot reach the broker at {self._broker}: {error}. Start it first") from None
        self.heard.set()
        try:
            yield
        finally:
            with suppress(aiomqtt.MqttError):
                await self._client.__aexit__(None, None, None)

    async def _write(self, pieces: list[bytes]) -> None:
        await self._publish(self._reminder.due() + pieces)

    async def _publish(self, payloads: list[bytes]) -> None:
        try:
            for payload in payloads:
                await self._client.publish(self._topic, payload)
        except aiomqtt.MqttError as error:
            raise InputError(f"lost the broker at {self._broker}: {error}. Start both again") from None


class JsonOutlet(RawOutlet):
    """Numbers for one snapshot, and lists for several."""

    async def send(self, block: Block) -> None:
        rows = max(1, _MOST_VALUES // len(block.channels))
        batches = (block.rows(slice(start, start + rows)) for start in range(0, len(block), rows))
        await self._publish(self._damage.apply(map(_as_json, batches)))


def _as_json(block: Block) -> bytes:
    rows = 0 if len(block) == 1 else slice(None)
    values = block.values.astype(object)
    values[np.isnan(block.values)] = None
    by_channel = dict(zip(block.channels, values[rows].T.tolist(), strict=True))
    return json.dumps({"time": block.times[rows].tolist(), "values": by_channel}).encode()
