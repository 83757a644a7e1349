"""Run by test_udp.py in a network namespace. Prints the stations that each of four listeners hears."""

import asyncio
import os
import socket
import sys
from contextlib import AsyncExitStack

from modewatch.c37118.config_frames import pack_config
from tests.support.pmus import Device, config_of, data_frames, running
from tests.support.waiting import until

GROUPS = {"239.1.1.1": config_of("OSLO"), "239.1.1.2": config_of("BERGEN")}


async def main():
    if not os.environ.get("OWN_NETWORK"):
        sys.exit("This sends to multicast groups. Run it through test_udp.py, which gives it a network.")
    async with AsyncExitStack() as stack:
        device = await stack.enter_async_context(Device(GROUPS["239.1.1.1"]).on_tcp())
        urls = [
            "udp-listen://239.1.1.1:4713",
            "udp-listen://239.1.1.1:4713?interface=127.0.0.1",
            "udp-listen://239.1.1.2:4713",
            f"{device.url}&udp=239.1.1.1:4713",
        ]
        listeners = [await stack.enter_async_context(running(url)) for url in urls]
        await until(lambda: all(health.connections for health, _ in listeners))
        out = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        for group, config in GROUPS.items():
            for frame in pack_config(config) + data_frames(config, 5):
                out.sendto(frame, (group, 4713))
        await until(lambda: all(health.snapshots >= 5 for health, _ in listeners))
    for _, blocks in listeners:
        print(*{block.channels[0].removesuffix(".freq") for block in blocks})


if __name__ == "__main__":
    asyncio.run(main())
