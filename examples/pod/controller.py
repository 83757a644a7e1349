"""A phasor power oscillation damper: it drives a battery against the inter-area mode.

This is an example on a simulated grid. It is not certified protection.
"""

import argparse
import asyncio
from contextlib import suppress

from modewatch.client import Feed, subscribe

# The battery absorbs while its own area runs fast. At another place the gain would need an angle too.
GAIN_MW_PER_HZ = -1100
LIMIT_MW = 100.0
WATCHDOG_S = 0.05


def command_mw(feed: Feed) -> float:
    reading = feed.read("inter-area")
    if reading is None:
        return 0.0  # the feed has stopped, is late or is not to be trusted
    return min(LIMIT_MW, max(-LIMIT_MW, (GAIN_MW_PER_HZ * reading.phasor).real))


async def control(broker_url: str, battery_port: int) -> None:
    battery, _ = await asyncio.get_running_loop().create_datagram_endpoint(
        asyncio.DatagramProtocol, remote_addr=("127.0.0.1", battery_port)
    )
    async with subscribe(broker_url) as feed:
        while True:
            await feed.wait(WATCHDOG_S)
            battery.sendto(f"{command_mw(feed):.3f}".encode())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--broker", default="mqtt://127.0.0.1:1883")
    parser.add_argument("--battery-port", type=int, default=4800)
    arguments = parser.parse_args()
    with suppress(KeyboardInterrupt):
        asyncio.run(control(arguments.broker, arguments.battery_port))
