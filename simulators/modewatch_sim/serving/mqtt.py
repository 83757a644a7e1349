"""Samples through an MQTT broker, as C37.118 frames or as JSON."""

import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import aiomqtt
import numpy as np

from modewatch.ingress.mqtt_link import MqttLink
from modewatch.model.block import Block
from modewatch.model.errors import InputError
from modewatch_sim.serving.damage import Damage
from modewatch_sim.serving.device import Device
from modewatch_sim.serving.outlet import Outlet, Reminder

_MOST_VALUES = 20_000  # in one JSON message, which keeps it under half a megabyte


class RawOutlet(Outlet):
    """One frame a message."""

    def __init__(self, device: Device, damage: Damage, link: MqttLink) -> None:
        super().__init__(device, damage)
        self._link, self._reminder = link, Reminder(device)

    @asynccontextmanager
    async def open(self, host: str, port: int) -> AsyncIterator[None]:
        try:
            async with self._link.connect() as self._client:
                self.url = self._link.url
                self.heard.set()
                yield
        except aiomqtt.MqttError as error:
            raise InputError(f"cannot publish to {self._link.url}: {self._link.explain(error)}") from None

    async def _write(self, pieces: list[bytes]) -> None:
        await self._publish(self._reminder.due() + pieces)

    async def _publish(self, payloads: list[bytes]) -> None:
        for payload in payloads:
            await self._client.publish(self._link.topic, payload)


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
