"""The operator's page in a real browser, against the real server."""

import re
from io import BytesIO

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.async_api import expect

from modewatch.model.health import SourceHealth
from modewatch.model.spectrum import SpectrumColumn
from tests.support import examples
from tests.support.browser import chromium
from tests.support.examples import NOON
from tests.support.programs import free_port

MARKUP = "<script>"
expect.set_options(timeout=30_000)


@pytest.fixture
async def page():
    """It fails the test if it throws, breaks its content policy or asks another host for anything."""
    problems, addresses = [], []
    async with chromium() as browser:
        page = await browser.new_page(viewport={"width": 1440, "height": 900})
        page.on("pageerror", lambda error: problems.append(error.stack))
        page.on("console", lambda line: "Content Security" in line.text and problems.append(line.text))
        page.on("request", lambda request: addresses.append(request.url))
        yield page
    assert problems == []
    assert all(re.match(r"http://(.*@)?127\.0\.0\.1:", address) for address in addresses)


@pytest.fixture(autouse=True)
def healthy_grid(board):
    board.broker_connected = True
    board.sources = [SourceHealth("tcp://127.0.0.1:4712?id=7", "streaming", stations=4, rate_hz=50)]
    frequency_hz = np.linspace(0, 5, 200)
    for time in np.arange(NOON - 300, NOON + 1, 5):
        local = examples.mode("m2", 1.1, 12, {"G7": (1, 0), "G8": (0.8, 180)})
        board.post(examples.modes(examples.mode(), local, time=time))
        board.zones["north"].spectra.append(
            SpectrumColumn(time, frequency_hz, -50 * abs(frequency_hz - 0.58))
        )
    for zone in board.zones:
        board.post(examples.status(zone=zone))


async def coloured_share(page):
    """The share of the page's pixels that are plainly not grey."""
    pixels = imread(BytesIO(await page.screenshot()))[..., :3]
    return (np.ptp(pixels, axis=2) > 0.5).mean()


async def test_an_alarm_from_raised_to_cleared(page, serving, board, history):
    def post(alarm):
        board.post(alarm)
        history.add([alarm])

    alarms = page.locator("#alarms")
    async with serving() as url:
        await page.goto(url)
        await expect(alarms).to_contain_text("No alarms2 modes tracked")
        await expect(page.locator("#sources")).to_contain_text("Streaming450/s")
        assert await coloured_share(page) == 0

        post(examples.alarm())
        await expect(alarms).to_contain_text(re.compile("warningLow damping · 0.58 Hz.*reduce the transfer"))
        post(examples.alarm("changed", severity="critical", time=NOON + 1))
        await expect(alarms.get_by_role("img", name="critical")).to_be_visible()
        await expect(
            page.locator("#mode-table tr.chosen").get_by_role("img", name="critical")
        ).to_be_visible()
        await expect(page).to_have_title("1 alarm · modewatch")
        assert await coloured_share(page) > 0.003

        post(examples.alarm("cleared", time=NOON + 2))
        await expect(alarms).to_contain_text("No alarms")
        await expect(page.locator("#events td:nth-child(2)")).to_have_text(
            ["Low damping cleared", "Low damping changed", "Low damping raised"]
        )


async def test_a_lost_connection_is_unmistakable_and_mends_itself(page, serving, board):
    port, banner = free_port(), page.get_by_role("alert")
    async with serving(port) as url:
        await page.goto(url)
        await expect(page.locator("#clock")).to_have_text("2025-06-16 12:00:00 UTCLive")
    await expect(banner).to_contain_text(re.compile("NOT LIVEConnection to the monitor lost.*from 12:00:00"))
    await expect(page.locator("#alarms")).to_contain_text("Alarms unknown")
    await expect(page).to_have_title("NOT LIVE · modewatch")
    assert await coloured_share(page) > 0.03

    board.post(examples.alarm())
    async with serving(port):
        await expect(banner).to_be_empty()
        await expect(page.locator("#alarms")).to_contain_text("Low damping")

        await page.route("**/live*", lambda route: None)  # a server that takes requests and never answers
        await expect(banner).to_contain_text("Connection to the monitor lost")
        await expect(page.locator("#alarms")).to_contain_text("Low damping")


async def test_a_blind_zone_and_its_cause_are_shown(page, serving, board):
    board.post(examples.status("blind", stations_lost=["G1", "G2"]))
    board.sources.append(SourceHealth("tcp://127.0.0.1:4713?id=8", "down", "connection refused"))
    board.broker_connected, board.storage_errors = False, {"history": "the disk is full"}
    async with serving() as url:
        await page.goto(url)
        await expect(page.get_by_role("alert")).to_contain_text("Zone north is blind")
        await expect(page.locator("#alarms")).to_contain_text("Zone north is blind")
        await expect(page.locator("#sources > p")).to_contain_text(["broker", "disk is full", "lost: G1, G2"])
        await expect(page.locator("#sources tbody tr").first).to_contain_text("Down––connection refused")


async def test_a_station_named_script_stays_text(page, serving, board, history):
    shape = {MARKUP: (1, 0), "<img src=x>": (0.5, 180)}
    alarm = examples.alarm(kind="forced_oscillation", mode="f1", source=MARKUP, text=f"{MARKUP}alert(1)")
    board.post(examples.modes(examples.mode(shape=shape, name=MARKUP), forced=[examples.forced(MARKUP)]))
    board.post(examples.status(stations_lost=[MARKUP]))
    board.post(alarm)
    history.add([alarm])
    async with serving() as url:
        await page.goto(url)
        for panel in ("alarms", "mode-map", "mode-table", "compass", "forced", "sources", "events"):
            await expect(page.locator(f"#{panel}")).to_contain_text(MARKUP)
        await expect(page.locator("main script, main img")).to_have_count(0)


async def test_a_chosen_mode_and_zone_outlive_a_reload(page, serving):
    async with serving(token="s3cret") as url:
        await page.goto(url.replace("//", "//operator:s3cret@"))
        await expect(page.locator("#compass")).to_contain_text("G3")
        await page.get_by_role("button", name="m2").click()
        await page.reload()
        await expect(page.locator("#trend-note")).to_have_text("m2 · 1.10 Hz")
        await expect(page.locator("#compass .arrow")).to_have_text(
            ["G7.freq: 1.00 at 0°", "G8.freq: 0.80 at 180°"]
        )

        await page.get_by_role("button", name="south/2 #").click()
        await page.reload()
        await expect(page.locator("[aria-current=true]")).to_have_text("south/2 #")
        await expect(page.locator("#mode-table")).to_have_text("No mode stands out from the noise.")


async def test_the_charts_put_a_mode_where_it_is(page, serving):
    darkest_row = """canvas => {
        const { data } = canvas.getContext("2d").getImageData(canvas.width - 40, 0, 1, canvas.height);
        const opacity = data.filter((_, index) => index % 4 === 3);
        const ink = opacity.map((alpha, row) => (alpha * (255 - data[4 * row])) / 255);
        return ink.indexOf(Math.max(...ink));
    }"""

    async def height(chart):
        """Of the darkest pixel near the right edge, from 0 at the bottom of the plot to 1 at its top."""
        canvas = page.locator(f"#{chart} canvas")
        outer, plot = await canvas.bounding_box(), await page.locator(f"#{chart} .u-over").bounding_box()
        return 1 - (outer["y"] + await canvas.evaluate(darkest_row) - plot["y"]) / plot["height"]

    async with serving() as url:
        await page.goto(url)
        await expect(page.locator("#spectrogram-note")).not_to_be_empty()
        assert 15 * await height("trend") == pytest.approx(9, abs=0.2)
        assert 0.1 * 50 ** await height("spectrogram") == pytest.approx(0.58, rel=0.05)


async def test_a_phone_needs_no_sideways_scrolling(page, serving, board):
    board.post(examples.alarm(source="A" * 80))
    await page.set_viewport_size({"width": 380, "height": 800})
    async with serving() as url:
        await page.goto(url)
        await expect(page.locator("#alarms .alarm")).to_be_in_viewport(ratio=1)
        assert await page.evaluate("document.documentElement.scrollWidth") == 380
