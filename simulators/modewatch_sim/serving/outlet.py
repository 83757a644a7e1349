"""What every way of serving shares, and the clock that paces it."""

import asyncio
import math
import time
from abc import ABC, abstractmethod
from contextlib import AbstractAsyncContextManager

from modewatch.model.block import Block
from modewatch_sim.serving.damage import Damage
from modewatch_sim.serving.device import Device
from modewatch_sim.simulation import Simulation

_SHORTEST_WAIT_S = 0.005  # faster than this, snapshots go in batches
_LARGEST_BATCH_S = 5.0
_REMIND_EVERY_S = 2.0


class Outlet(ABC):
    def __init__(self, device: Device, damage: Damage) -> None:
        self.device, self._damage = device, damage
        self.url = ""
        """What a client takes as its source, with the port that was really given."""
        self.heard = asyncio.Event()
        """Set while someone wants the data, as far as can be known."""

    @abstractmethod
    def open(self, host: str, port: int) -> AbstractAsyncContextManager[None]: ...

    async def send(self, block: Block) -> None:
        if len(block):
            await self.send_frames(self.device.frames(block))

    async def send_frames(self, frames: list[bytes]) -> None:
        """For a load test, which encodes its frames beforehand."""
        await self._write(self._damage.apply(frames))

    @abstractmethod
    async def _write(self, pieces: list[bytes]) -> None: ...


class Reminder:
    """Repeats the configuration for listeners that cannot ask for it."""

    def __init__(self, device: Device) -> None:
        self._frames, self._next_s = device.describe(), -math.inf

    def due(self) -> list[bytes]:
        if time.monotonic() < self._next_s:
            return []
        self._next_s = time.monotonic() + _REMIND_EVERY_S
        return self._frames


def address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


async def play(
    simulation: Simulation,
    outlet: Outlet,
    *,
    speed: float = 1.0,
    duration_s: float = math.inf,
    host_clock: bool = False,
) -> None:
    """Waits for a client, then sends each snapshot when it is due.

    Like a real PMU it runs on when the client leaves, unless the speed is infinite.
    With `host_clock` the stamps begin at the host's time.
    """
    await outlet.heard.wait()
    rate_hz, began = simulation.rate_hz, time.monotonic()
    if host_clock:
        simulation.start_time = first = math.floor(time.time() * rate_hz) / rate_hz
        simulation.start_time -= simulation.elapsed_s
        began -= time.time() - first
    total = duration_s * rate_hz
    sent = 0
    while total - sent >= 0.5:
        if math.isinf(speed):
            await outlet.heard.wait()
            due = math.inf
        else:
            due = (time.monotonic() - began) * speed * rate_hz + 1
        if count := math.floor(min(due - sent, total - sent + 0.5, _LARGEST_BATCH_S * rate_hz)):
            await outlet.send(simulation.step(count))
            sent += count
        wait_s = began + sent / (speed * rate_hz) - time.monotonic()
        await asyncio.sleep(max(wait_s, _SHORTEST_WAIT_S) if sent + 1 > due else 0)
