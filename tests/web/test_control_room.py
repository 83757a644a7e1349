"""From a live event to an operator's browser, and through a crash, with nothing left out.

With MODEWATCH_RECORDINGS set to a folder that holds iso_new_england_case3.csv.gz, the event is that real one.
"""

import asyncio
import json
import os
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from playwright.async_api import expect

import modewatch
from modewatch.model.block import Block
from modewatch.operators.credentials import FILE_NAME, Operators
from modewatch_sim import Forcing, Simulation, two_area
from tests.support.browser import sign_in
from tests.support.bus import Subscriber, retained
from tests.support.examples import NOON, OPERATOR, PASSWORD
from tests.support.mosquitto import Mosquitto
from tests.support.service import Service
from tests.support.waiting import until

pytestmark = pytest.mark.slow

REAL = Path(os.environ.get("MODEWATCH_RECORDINGS", "."), "iso_new_england_case3.csv.gz")
NOTE = "Called the plant. <b>Its governor</b> is being checked."
LAST_S = 15  # are held back until after the crash


def event():
    """Its samples, and its frequency in Hz."""
    if "MODEWATCH_RECORDINGS" in os.environ and REAL.exists():
        recording = modewatch.read(REAL)
        return Block(recording.channels, NOON + recording.times, recording.values), 1.13
    return Simulation(two_area(), [Forcing("G1", 1.13, 30, start_s=150)], start_time=NOON).step(3000), 1.13


async def send(bus, block):
    """As JSON over MQTT, at twenty times the speed."""
    for second in np.unique(block.times // 1):
        part = block.rows(block.times // 1 == second)
        columns = np.where(np.isnan(part.values), None, part.values).T.tolist()
        message = {"time": part.times.tolist(), "values": dict(zip(part.channels, columns, strict=True))}
        bus.client.publish("pmu/event", json.dumps(message), qos=1)
        await asyncio.sleep(0.05)


async def test_an_event_is_one_incident_that_is_handled_and_outlives_a_crash(page, tmp_path):
    samples, true_hz = event()
    early = samples.times < samples.times[-1] - LAST_S
    card, timeline, story = (
        page.locator(".incident"),
        page.locator("#timeline"),
        page.locator("#story-sections"),
    )

    async def feed(block):
        await until(lambda: service.metric("source_events_total", event="connections"))
        await send(bus, block)
        await until(
            lambda: [modes for modes in service.api("modes") if modes["time"] > block.times[-1] - 10], 200
        )

    async def check_all_is_there():
        await expect(card).to_have_count(1)
        await expect(card).to_contain_text(f"Acknowledged by {OPERATOR}")
        await expect(timeline).to_contain_text(re.compile(f"Acknowledged by {OPERATOR}.*{re.escape(NOTE)}"))
        await expect(story).to_contain_text(
            re.compile("Waveform.*Shape.*Energy flow.*Evidence for the verdict")
        )
        shown_hz = float(re.search(r"(\d\.\d\d) Hz", await page.locator("#story-title").inner_text())[1])
        assert abs(shown_hz - true_hz) < 0.03
        assert await story.locator("img").count() >= 4
        assert await story.locator("img").evaluate_all("all => all.every(image => image.naturalWidth > 0)")

    with Mosquitto(tmp_path) as broker, Subscriber(broker.port) as bus:
        source = SimpleNamespace(url=f"{broker.url}/pmu/#")
        # The samples pause while the operator works, which is not to be an incident of its own.
        with Service(tmp_path, [source], broker, "[zones.default]\ndata_loss_s = 900") as service:
            Operators(service.storage / FILE_NAME).add(OPERATOR, PASSWORD)
            await feed(samples.rows(early))
            await page.goto(f"http://127.0.0.1:{service.http_port}/")
            await expect(card).to_have_count(1)

            await card.get_by_role("button", name="Acknowledge").click()
            await sign_in(page, OPERATOR, PASSWORD)
            await card.get_by_role("button", name="Add note").click()
            await page.get_by_role("textbox", name="Note").fill(NOTE)
            await page.get_by_role("button", name="Save").click()
            await card.get_by_role("link", name="Story").click()
            await check_all_is_there()
            await until(lambda: len(bus.messages("action")) == 2)

            service.process.kill()
            service.process.wait()
            await expect(page.get_by_role("alert")).to_contain_text("NOT LIVE")
            await asyncio.to_thread(service.start)
            await feed(samples.rows(~early))
            await page.reload()
            await check_all_is_there()

            (incident,) = service.api("search/incidents")
            assert (incident["ended"], incident["acknowledged_by"]) == (None, OPERATOR)
            kept = retained(broker.port)[f"modewatch/v1/default/incidents/{incident['id']}"]
            assert kept["acknowledged_by"] == OPERATOR
            assert [(action["kind"], action["by"]) for action in bus.messages("action")] == [
                ("acknowledge", OPERATOR),
                ("note", OPERATOR),
            ]
