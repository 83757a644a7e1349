"""An incident is worked from two browsers, and is never hidden from either."""

import asyncio
import re
import time

import numpy as np
import pytest
from playwright.async_api import expect

from modewatch import Monitor
from modewatch.model.block import Block
from tests.support import examples
from tests.support.browser import COUNT_TONES, sign_in
from tests.support.examples import NOON, OPERATOR, PASSWORD
from tests.support.findings import Alarming, condition

pytestmark = pytest.mark.slow


@pytest.fixture
def engine(service, desk, post):
    """Publishes a change of the incident, as a zone of the running service does."""
    service.ready = service.broker_connected = True
    for zone in service.zones:
        service.post(examples.status(zone=zone))

    def change(**fields):
        post(desk.marked(examples.incident("changed", **fields), time.time()))
        post(*desk.due(service.zones["north"].incidents, NOON, time.time()))

    return change


async def press(page, name):
    await page.get_by_role("button", name=name, exact=True).last.click()


async def open_signed_in(page, url):
    await page.goto(url)
    await press(page, "Sign in")
    await sign_in(page, OPERATOR, PASSWORD)
    await expect(page.get_by_role("dialog")).to_have_count(0)


async def shelve(page, reason):
    await press(page, "Shelve")
    await page.get_by_label("Reason").fill(reason)
    await press(page, "Shelve")


async def test_what_is_worse_than_was_seen_comes_back_with_the_tone_and_the_reason(
    page, serving, engine, operators
):
    card, strip = page.locator(".incident"), page.locator("#incidents")
    await page.add_init_script(COUNT_TONES)

    async def comes_back(reason, **fields):
        tones = await page.evaluate("tones")
        engine(**fields)
        await expect(card).to_contain_text(re.compile(f"new again.*{reason}"))
        assert await page.evaluate("tones") >= tones + 3

    engine(severity="critical", amplitude=300, unit="MW")
    async with serving() as url:
        await open_signed_in(page, url)
        await press(page, "Sound is off")
        await shelve(page, "Staged test")
        await expect(strip).to_contain_text("No incidents but shelved ones")
        engine(severity="warning", amplitude=20, unit="MW")
        await comes_back("It has turned critical", severity="critical", amplitude=300, unit="MW")

        engine(kind="data_loss", frequency_hz=None, stations_lost=["S0"])
        await expect(card).to_contain_text("Data loss · S0")
        await shelve(page, "Its PMU is being replaced")
        await page.get_by_role("button", name="1 shelved incident").click()
        until = r"until \d{4}-\d\d-\d\d \d\d:\d\d:\d\d UTC"
        await expect(card).to_contain_text(
            re.compile(f"Shelved by {OPERATOR} {until}.*: Its PMU is being replaced")
        )
        lost = [f"S{number}" for number in range(190)]
        await comes_back(
            "It spread to .* and 186 more", kind="data_loss", frequency_hz=None, stations_lost=lost
        )


async def test_a_note_shows_in_another_browser_also_once_the_incident_is_over(
    page, serving, engine, operators, post
):
    other = await page.context.browser.new_page()
    # With its clock at a stand, it is the news that makes the story read the history again, and not a timer.
    await other.add_init_script("performance.now = () => 0")

    async def add_note(text):
        await press(page, "Add note")
        await page.get_by_role("textbox", name="Note").fill(text)
        await press(page, "Save")

    engine()
    async with serving() as url:
        for browser in (page, other):
            await browser.route("**/story/*", lambda route: route.fulfill(json=[]))  # the plots take seconds
        await open_signed_in(page, f"{url}#zone=north&incident=i1")
        await other.goto(f"{url}#zone=north&incident=i1")
        await expect(other.locator("#timeline")).to_contain_text("The event began")
        await add_note("  ")
        await expect(page.get_by_role("status")).to_have_text("Write the note first.")
        await press(page, "Cancel")
        await add_note("Called <b>G3</b>.")
        await expect(other.locator(".incident")).to_contain_text(f"Note by {OPERATOR}: Called <b>G3</b>.")
        await expect(other.locator("#timeline")).to_contain_text("Called <b>G3</b>.")

        post(examples.incident("cleared", sequence=9, time=NOON + 60))
        await expect(other.locator("#timeline")).to_contain_text("The incident was over")
        await add_note("It was a governor.")
        await expect(other.locator("#timeline")).to_contain_text("It was a governor.")


async def test_a_slow_shelve_that_is_cancelled_says_that_it_was_shelved(page, serving, engine, operators):
    cancelled = asyncio.Event()

    async def slowly(route):
        await cancelled.wait()
        await route.continue_()

    engine()
    await page.route("**/shelve", slowly)
    async with serving() as url:
        await open_signed_in(page, url)
        await shelve(page, "By mistake")
        await press(page, "Cancel")
        cancelled.set()
        await expect(page.get_by_role("dialog")).to_contain_text("The incident was shelved")
        await page.get_by_role("dialog").get_by_role("button", name="Unshelve").click()
        await expect(page.locator("#incidents .new")).to_be_visible()

        await page.route("**/acknowledge", lambda route: route.abort())
        await press(page, "Acknowledge")
        await expect(page.get_by_role("dialog")).to_contain_text("That was not confirmed")


async def test_a_card_has_the_present_size_and_the_time_at_which_the_zone_went_blind(page, serving, post):
    grid = Alarming("south/2 #")
    for size in (69.0, 99.0, 99.0):
        grid.step(condition(kind="forced_oscillation", amplitude=size, unit="MW"))
    post(*grid.incidents_told)

    seconds = np.arange(1200) / 10
    values = 50 + 0.001 * np.random.default_rng(0).standard_normal((1200, 3))
    values[seconds >= 30, 0] = values[seconds >= 90] = np.nan
    messages = Monitor(zone="north").feed(Block(("A.freq", "B.freq", "C.freq"), NOON + seconds, values))
    post(*(message for message in messages if message.type == "incident"))
    async with serving() as url:
        await page.goto(url)
        await expect(page.locator(".incident", has_text="Forced oscillation")).to_contain_text("99 MW")
        await expect(page.locator(".incident", has_text="Data loss")).to_contain_text(
            re.compile("blind since 12:01:3[01]")
        )
