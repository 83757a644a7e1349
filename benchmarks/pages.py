"""The phasors' latency with open pages against none: `python -m benchmarks.pages`. It needs Linux.

The service has one core. Rounds without and with pages take turns, so that both meet the same noise.
Each page is a client that asks what the page's script asks, as often. Twenty real browsers would need more
cores than the service does, and in a control room they run on other machines. Each round opens them anew.
"""

import argparse
import asyncio
import json
import multiprocessing
import os
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import aiohttp
import numpy as np

from benchmarks.latency import SETTLE_S, Load
from modewatch.web.server import STATIC
from tests.support.mosquitto import Mosquitto
from tests.support.service import Service

EVENTS = {"search/incidents": 10, "history/notices": 5, "history/ringdowns": 3}
EVENTS_EVERY_S = 30


async def one_page(url: str, zone: str, delay_s: float, answers, stop) -> None:
    await asyncio.sleep(delay_s)
    async with aiohttp.ClientSession(url, raise_for_status=True) as session:

        async def get(route: str, **query) -> bytes:
            async with session.get(f"/{route}", params=query) as reply:
                return await reply.read()

        files = (f"static/{path.relative_to(STATIC)}" for path in STATIC.rglob("*.*"))
        for route in ("", *files, "places"):
            await get(route)
        known, events_due_s = {}, 0.0
        while not stop.is_set():
            news = json.loads(await get("live", zone=zone, **known))
            known |= {"modes_time": news["modes"]["time"]} if news.get("modes") else {}
            known |= {
                f"{n}_after": news[n]["more"][-1]["time"] for n in ("trend", "spectrum") if news[n]["more"]
            }
            if time.monotonic() >= events_due_s:
                events_due_s = time.monotonic() + EVENTS_EVERY_S
                await asyncio.gather(*(get(f"api/v1/{r}", zone=zone, limit=n) for r, n in EVENTS.items()))
            answers.value += 1
            await asyncio.sleep(1)


def browse(url: str, pages: int, zones: int, answers, stop) -> None:
    async def main() -> None:
        await asyncio.gather(
            *(one_page(url, f"z{n % zones}", n / pages, answers, stop) for n in range(pages))
        )

    os.nice(10)  # the pages share a core with the senders and the subscriber, whose times are the measurement
    asyncio.run(main())


@contextmanager
def open_pages(url: str, pages: int, zones: int):
    """Gives the count of the feed's answers so far."""
    context = multiprocessing.get_context("spawn")
    answers, stop = context.Value("i"), context.Event()
    process = context.Process(target=browse, args=(url, pages, zones, answers, stop))
    process.start()
    try:
        yield answers
    finally:
        stop.set()
        process.join()
    assert process.exitcode == 0, "a page failed"


def measure(
    zones: int = 20, pmus: int = 1000, pages: int = 20, rounds: int = 4, seconds: int = 30, past_s: int = 700
):
    cores = sorted(os.sched_getaffinity(0))
    figures: dict[int, list[tuple[float, ...]]] = {0: [], pages: []}
    with TemporaryDirectory() as folder, ExitStack() as stack:
        os.sched_setaffinity(0, cores[1:] or cores)
        load = stack.enter_context(Load(zones, pmus // zones, past_s + 2 * rounds * (seconds + SETTLE_S)))
        broker = stack.enter_context(Mosquitto(Path(folder)))
        service = Service(Path(folder), [], broker, load.settings(), wrapper=["taskset", "-c", str(cores[0])])
        stack.push(service.start())
        load.accept()
        load.fill(past_s, lambda: service.metric("zone_snapshots_total"))

        print("pages  median ms  99 % ms  bare hop's 99 % ms  core %  answers  phasors lost")
        for count in ([0, pages, pages, 0] * rounds)[: 2 * rounds]:
            with open_pages(f"http://127.0.0.1:{service.http_port}", count, zones) as answers:
                started_s, cpu_s = time.monotonic(), sum(service.process.cpu_times()[:2])
                delays = load.play(seconds, broker.port)
                share = (sum(service.process.cpu_times()[:2]) - cpu_s) / (time.monotonic() - started_s)
            figures[count].append(row := (delays.at(50)[0], *delays.at(99), 100 * share))
            lost = np.isinf(delays.phasors).sum()
            print(
                "{:5} {:10.2f} {:8.2f} {:19.2f} {:7.1f} {:8} {:13}".format(count, *row, answers.value, lost),
                flush=True,
            )

    none, some = (np.array(rows) for rows in figures.values())
    for column, name in enumerate(("median", "99th percentile")):
        without, with_pages = np.median(none[:, column]), np.median(some[:, column])
        print(
            f"The {name} with {pages} pages is {with_pages / without:.2f} times that with none: "
            f"{with_pages:.2f} against {without:.2f} ms. Rounds with none range from "
            f"{none[:, column].min():.2f} to {none[:, column].max():.2f} ms."
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for flag in ("--zones", "--pmus", "--pages", "--rounds", "--seconds", "--past-s"):
        parser.add_argument(flag, type=int, default=argparse.SUPPRESS)
    measure(**vars(parser.parse_args()))
