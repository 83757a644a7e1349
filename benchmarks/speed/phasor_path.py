"""The phasor path by itself, from the sockets to the broker: `python -m benchmarks.speed phasor_path`.

It is the service's own code in a process that has no analysis, so the grid's modes are pinned.
"""

import asyncio
import time
import tomllib
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import uvloop

from benchmarks.latency import RATE_HZ, Load
from benchmarks.speed.live import BARE_S, bare_s, processor_s
from benchmarks.speed.row import Row
from modewatch.ingress.mqtt_link import MqttLink
from modewatch.ingress.sources import open_source
from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings import Settings
from modewatch.runtime import phasor_path, process
from modewatch.runtime.freshness import Freshness
from modewatch.runtime.outputs import Outputs
from modewatch.runtime.phasor_feed import PhasorFeed
from modewatch.runtime.routing import Router
from modewatch_sim import Simulation, random_grid
from tests.support.mosquitto import Mosquitto

ZONES, PMUS, ROUNDS = 20, 250, 2
PAST_S = 40  # by then the tables of channels have stopped looking at the samples


def _settings(load: Load, folder: str) -> Settings:
    modes = Simulation(random_grid(PMUS, seed=1), quantities=["freq"]).modes()
    given = tomllib.loads(load.settings()) | {"storage": {"folder": folder}}
    for name, zone in given["zones"].items():
        zone["modes"] = [
            {
                "name": f"mode-{number}",
                "frequency_hz": mode.frequency_hz,
                "shape": {
                    f"{name}_{station}.freq": {"magnitude": abs(part), "angle_deg": np.angle(part, deg=True)}
                    for station, part in mode.shape.items()
                },
            }
            for number, mode in enumerate(modes[:3])
        ]
    return Settings.model_validate(given)


async def _make_phasors(settings: Settings, broker_url: str, pipe) -> None:
    await process.prepare(phasor_path.warm_up)
    service = ServiceStatus(settings.zones, "benchmark")
    outputs = Outputs(settings, MqttLink(broker_url), service, lambda change: None)
    feeds = {
        name: PhasorFeed(name, zone, service.zones[name], Freshness(), outputs.post_phasors)
        for name, zone in settings.zones.items()
    }

    def offer(is_lent, zone, block):
        feeds[zone].offer(block, is_lent, time.monotonic())

    sources = [open_source(source) for source in settings.sources]
    router = Router(settings, sources, partial(offer, False), lend=partial(offer, True))
    async with asyncio.TaskGroup() as group, outputs.running(group):
        group.create_task(router.run())
        await asyncio.to_thread(pipe.recv)
        started_s, published = time.process_time(), service.published["phasors"]
        await asyncio.to_thread(pipe.recv)
        is_whole = service.published["phasors"] - published > 0.98 * ZONES * RATE_HZ * BARE_S
        pipe.send(time.process_time() - started_s if is_whole else np.nan)


def _run(settings: Settings, broker_url: str, pipe) -> None:
    uvloop.run(_make_phasors(settings, broker_url, pipe))


def measure() -> list[Row]:
    """In real time, and so fast that the processor never idles long enough for its caches to go cold."""
    rows = []
    with TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker, Load(ZONES, PMUS, PAST_S) as load:
        ours = partial(_run, _settings(load, folder), broker.url)
        for speed in (1, 4):
            rounds = [(processor_s(load, ours, speed, PAST_S), bare_s(load, speed)) for _ in range(ROUNDS)]
            path_s, floor_s = np.mean(rounds, axis=0)
            rows.append(
                Row(
                    f"the phasor path, for a frame of {PMUS} PMUs, with {ZONES} every {20 // speed} ms",
                    "only receiving it and checking its sum, in Python",
                    f"{path_s * 1e6:.0f} µs",
                    f"{floor_s * 1e6:.0f} µs",
                    f"{path_s / floor_s:.1f} times that limit",
                )
            )
    return rows
