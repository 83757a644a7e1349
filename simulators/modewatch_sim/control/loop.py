"""Grid, C37.118, the service, MQTT and a subscriber in one process, on real sockets and in lock-step.

The grid waits for each snapshot to come round, so the host's speed does not matter as long as it keeps
ahead of real time.
"""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager

from modewatch.alignment.stamps import MOST_WRONG
from modewatch.client import Feed, subscribe
from modewatch.model.block import Block
from modewatch.model.service_status import ZoneView
from modewatch_sim.control.bench import Plant
from modewatch_sim.rig import Rig
from modewatch_sim.serving.outlet import Outlet

_PATIENCE_S = 60
_LOOK_EVERY_S = 0.005
_ROUNDING_S = 2e-6  # of a C37.118 stamp

Link = Callable[..., AbstractAsyncContextManager[Feed]]


class Loop:
    def __init__(
        self,
        plant: Plant,
        outlet: Outlet,
        view: ZoneView,
        delay_s: float,
        dropped: Callable[[], int] = lambda: 0,
    ) -> None:
        """`dropped` counts the phasors that the service has not sent, as when the host has stalled it."""
        self._plant, self._outlet, self._view = plant, outlet, view
        self._dropped, self._dropped_before = dropped, dropped()
        self._on_the_way: deque[Block] = deque()
        self._delay, self._sent = round(delay_s * plant.rate_hz), 0
        self._since_cut = MOST_WRONG
        self.feed = Feed(clock=lambda: plant.elapsed_s)
        """What a controller reads between steps. It runs on the grid's time."""

    async def step(self, *, cut: bool = False) -> None:
        """Moves the grid on by one snapshot. While the link is `cut`, the PMUs' frames are lost."""
        self._on_the_way.append(self._plant.step())
        if len(self._on_the_way) > self._delay:
            block = self._on_the_way.popleft()
            self._since_cut = 0 if cut else self._since_cut + 1
            if not cut:
                self._dropped_before = self._dropped()
                await self._outlet.send(block)
                self._sent += 1
        if 0 < self._since_cut <= MOST_WRONG:  # the service holds these back, until it trusts their stamps
            return
        async with asyncio.timeout(_PATIENCE_S):
            await asyncio.sleep(0)
            while not self._has_come_round():
                await self.feed.wait(_LOOK_EVERY_S)

    def _has_come_round(self) -> bool:
        said = self._view.phasors
        has_come = said is None or (
            self.feed.time is not None and abs(self.feed.time - said.time) < _ROUNDING_S
        )
        return self._view.received >= self._sent and (has_come or self._dropped() > self._dropped_before)


@asynccontextmanager
async def close_loop(
    plant: Plant, rig: Rig, delay_s: float = 0.0, c37118: Link | None = None
) -> AsyncIterator[Loop]:
    """`delay_s` is added between the PMUs and the service, and nothing is told of it.

    The phasors come by MQTT, or through `c37118` from the rig's C37.118 output.
    """
    loop = Loop(plant, rig.outlet, rig.view, delay_s, lambda: 0 if c37118 else rig.board.dropped["phasors"])
    link, address = (c37118, rig.board.outputs[0].address) if c37118 else (subscribe, rig.broker_url)
    async with link(address, feed=loop.feed):
        async with asyncio.timeout(_PATIENCE_S):
            await rig.outlet.heard.wait()
            while not (loop.feed.connected and rig.board.broker_connected):
                await loop.feed.wait(_LOOK_EVERY_S)
        yield loop
