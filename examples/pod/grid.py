"""A poorly damped grid in real time. Its PMUs speak C37.118, and its battery takes MW by UDP.

A brake strikes every 30 s, and the damping that follows is printed from the grid's own states.
"""

import argparse
import asyncio
import math
import time
from contextlib import suppress

from modewatch_sim.control.bench import Judge, weak_grid
from modewatch_sim.serving.serve import serve

PATIENCE_S = 0.25


class Battery(asyncio.DatagramProtocol):
    """A controller that has died cannot say so. The battery therefore drops an order that is not renewed."""

    _order_mw, _ordered_s = 0.0, -math.inf

    def datagram_received(self, data: bytes, sender: object) -> None:
        with suppress(ValueError):
            if math.isfinite(order_mw := float(data)):
                self._order_mw, self._ordered_s = order_mw, time.monotonic()

    @property
    def power_mw(self) -> float:
        return self._order_mw if time.monotonic() - self._ordered_s < PATIENCE_S else 0.0


async def run(pmu_port: int, battery_port: int) -> None:
    grid, loop = weak_grid(), asyncio.get_running_loop()
    _, battery = await loop.create_datagram_endpoint(Battery, local_addr=("127.0.0.1", battery_port))
    async with serve(grid, f"tcp://127.0.0.1:{pmu_port}") as pmus:
        print(f"PMUs at {pmus.url}, waiting for the service", flush=True)
        await pmus.heard.wait()
        began_s, grid.start_time = time.monotonic(), math.floor(time.time())
        judge = Judge(grid)
        while True:
            await asyncio.sleep(began_s + grid.elapsed_s - time.monotonic())
            grid.command = battery.power_mw
            await pmus.send(grid.step())
            if verdict := judge.look():
                print(
                    f"damping {verdict.damping_pct:.1f} %, battery up to {verdict.peak_mw:.0f} MW", flush=True
                )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pmu-port", type=int, default=4712)
    parser.add_argument("--battery-port", type=int, default=4800)
    arguments = parser.parse_args()
    with suppress(KeyboardInterrupt):
        asyncio.run(run(arguments.pmu_port, arguments.battery_port))
