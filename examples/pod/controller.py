"""A phasor power oscillation damper: it drives a battery against the inter-area mode.

It takes the mode's phasor by MQTT, or from the service's C37.118 stream.
This is an example on a simulated grid. It is not certified protection.
"""

import argparse
import asyncio
import math
import struct
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from itertools import count

from modewatch.c37118.config import Config
from modewatch.c37118.config_frames import parse_config
from modewatch.c37118.frames import Command, Frame, Kind, pack_command
from modewatch.c37118.splitter import Splitter
from modewatch.client import Feed, subscribe
from modewatch.model.messages import Phasor, Phasors

# The battery absorbs while its own area runs fast. At another place the gain would need an angle too.
GAIN_MW_PER_HZ = -1100
LIMIT_MW = 100.0
WATCHDOG_S = 0.05
IDCODE = 1
DO_NOT_USE = 0xC000  # in STAT
SILENCE_S, RETRY_S = 5.0, 0.5


def command_mw(feed: Feed) -> float:
    reading = feed.read("inter-area")
    if reading is None:
        return 0.0  # the feed has stopped, is late or is not to be trusted
    return min(LIMIT_MW, max(-LIMIT_MW, (GAIN_MW_PER_HZ * reading.phasor).real))


def as_message(frame: Frame, config: Config, sequence: int) -> Phasors:
    """Each PMU of the stream is a mode: STAT, a polar phasor, FREQ, DFREQ and three analog values."""
    phasors, ages_s = [], [0.0]
    for pmu, numbers in zip(config.pmus, struct.iter_unpack(">H7f", frame.body), strict=True):
        stat, size, angle, _, _, hz, _, age_s = numbers
        if not stat & DO_NOT_USE:
            swing = {"frequency_hz": hz, "amplitude": size, "angle_deg": math.degrees(angle)}
            phasors.append(Phasor(id=pmu.station, reference=pmu.phasors[0].name, valid=True, **swing))
            ages_s.append(age_s)
    time = frame.second + frame.fraction / config.time_base
    return Phasors(zone="", time=time, sequence=sequence, age_s=max(ages_s), phasors=phasors)


async def read_c37118(host: str, port: int, feed: Feed) -> None:
    reader, writer = await asyncio.open_connection(host, port)
    splitter, config, sequence = Splitter(), None, count()
    with closing(writer):
        writer.write(pack_command(IDCODE, Command.SEND_CFG2) + pack_command(IDCODE, Command.START))
        while data := await asyncio.wait_for(reader.read(65536), SILENCE_S):
            for frame in map(Frame.parse, splitter.feed(data)):
                if frame.kind is Kind.CFG2:
                    config, feed.connected = parse_config(frame), True
                elif frame.kind is Kind.DATA and config:
                    feed.receive(as_message(frame, config, next(sequence)).model_dump_json())


@asynccontextmanager
async def subscribe_c37118(address: str, *, feed: Feed | None = None) -> AsyncIterator[Feed]:
    """Like `subscribe`, from the stream at HOST:PORT."""
    host, _, port = address.rpartition(":")
    feed = feed or Feed()

    async def keep_reading() -> None:
        while True:
            with suppress(OSError):
                await read_c37118(host, int(port), feed)
            feed.connected = False
            await asyncio.sleep(RETRY_S)

    async with asyncio.TaskGroup() as group:
        reading = group.create_task(keep_reading())
        yield feed
        reading.cancel()


async def control(broker_url: str, c37118: str | None, battery_port: int) -> None:
    battery, _ = await asyncio.get_running_loop().create_datagram_endpoint(
        asyncio.DatagramProtocol, remote_addr=("127.0.0.1", battery_port)
    )
    async with subscribe_c37118(c37118) if c37118 else subscribe(broker_url) as feed:
        while True:
            await feed.wait(WATCHDOG_S)
            battery.sendto(f"{command_mw(feed):.3f}".encode())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--broker", default="mqtt://127.0.0.1:1883")
    parser.add_argument(
        "--c37118", metavar="HOST:PORT", help="take the phasors from this stream, not by MQTT"
    )
    parser.add_argument("--battery-port", type=int, default=4800)
    arguments = parser.parse_args()
    with suppress(KeyboardInterrupt):
        asyncio.run(control(arguments.broker, arguments.c37118, arguments.battery_port))
