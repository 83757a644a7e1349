"""`modewatch run` as its users meet it: the page in a browser, a restart, and the samples of an alarm."""

import asyncio
import json
import re

from playwright.async_api import expect

from modewatch_sim import Damping
from tests.support.browser import chromium
from tests.support.bus import wait_for
from tests.support.command import modewatch
from tests.support.service import Pmu, Service


async def test_an_alarm_on_the_page_over_a_restart_and_in_a_replay(tmp_path):
    with Pmu(["<script>"], [Damping(0.7, start_s=0)], speed=100) as pmu, Service(tmp_path, [pmu]) as service:
        async with chromium() as browser:
            page, problems = await browser.new_page(viewport={"width": 1440, "height": 900}), []
            page.on("pageerror", lambda error: problems.append(error.stack))
            await page.goto(f"http://127.0.0.1:{service.http_port}/")
            incidents = page.locator("#incidents")
            await expect(incidents).to_contain_text(re.compile("Low damping.*<script>G"))
            assert not await page.locator("body script:not([src])").count()
            raised = service.api("history/alarms")[0]
            await asyncio.to_thread(wait_for, lambda: pmu.time > raised["time"] + 40)
            pmu.speed = 5
            # What the service has not yet read would be lost in the restart, and make a long gap.
            await asyncio.to_thread(wait_for, lambda: service.api("modes")[0]["time"] > pmu.time - 10)

            (before,) = service.api("modes")
            assert await asyncio.to_thread(service.stop) == 0
            await expect(page).to_have_title(re.compile("NOT LIVE"))
            await asyncio.to_thread(service.start)
            await expect(page).not_to_have_title(re.compile("NOT LIVE"))
            await expect(incidents).to_contain_text("Low damping")
            assert problems == []

        (after,) = wait_for(lambda: service.api("modes"))
        assert [mode["id"] for mode in after["modes"]] == [mode["id"] for mode in before["modes"]]
        assert after["modes"][0]["window_s"] >= before["modes"][0]["window_s"] > 60
        low_damping = [
            message for message in service.api("history/alarms") if message["kind"] == "low_damping"
        ]
        assert {message["id"] for message in low_damping} == {raised["id"]}
        assert "cleared" not in {message["state"] for message in low_damping}

    (capture,) = service.storage.glob(f"samples/*/{raised['incident']}.1.csv.gz")
    assert capture.name in modewatch("history", "--storage", service.storage, "--format", "csv").out
    messages = map(json.loads, modewatch("replay", capture, "--jsonl").out.splitlines())
    last = [message for message in messages if message["type"] == "modes"][-1]
    assert any(abs(mode["frequency_hz"] - raised["frequency_hz"]) < 0.03 for mode in last["modes"])
