"""The operator's page in a real browser, against the real server."""

import re
from io import BytesIO

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.async_api import expect

from modewatch.model.health import SourceHealth
from modewatch.model.settings import StationSettings
from modewatch.model.spectrum import SpectrumColumn
from tests.support import examples
from tests.support.browser import COUNT_TONES, sign_in
from tests.support.examples import NOON, OPERATOR, PASSWORD
from tests.support.programs import free_port

pytestmark = pytest.mark.slow

MARKUP = "<script>"


@pytest.fixture(autouse=True)
def healthy_grid(service):
    service.ready = service.broker_connected = True
    service.sources = [SourceHealth("tcp://127.0.0.1:4712?id=7", "streaming", stations=4, rate_hz=50)]
    frequency_hz = np.linspace(0, 5, 200)
    for time in np.arange(NOON - 300, NOON + 1, 5):
        local = examples.mode("m2", 1.1, 12, {"G7": (1, 0), "G8": (0.8, 180)})
        service.post(examples.modes(examples.mode(), local, time=time))
        service.zones["north"].spectra.append(
            SpectrumColumn(time, frequency_hz, -50 * abs(frequency_hz - 0.58))
        )
    for zone in service.zones:
        service.post(examples.status(zone=zone))


async def coloured_share(page):
    """The share of the page's pixels that are plainly not grey."""
    pixels = imread(BytesIO(await page.screenshot()))[..., :3]
    return (np.ptp(pixels, axis=2) > 0.5).mean()


async def test_an_incident_from_raised_to_cleared(page, serving, service, post):
    incidents = page.locator("#incidents")
    service.post(examples.status(analysed_pct=97.5, unused_pct={"flagged_invalid": 2.5}))
    async with serving() as url:
        await page.goto(url)
        await expect(incidents).to_contain_text(
            re.compile("No incidents2 modes tracked.*97.5 % of the samples")
        )
        await expect(page.locator("#sources")).to_contain_text("Not used: 2.5 % flagged invalid.")
        await expect(page.locator("#sources")).to_contain_text(
            "Streaming: tcp://127.0.0.1:4712?id=74 stations · 50/s"
        )
        assert await coloured_share(page) == 0

        post(examples.alarm(), examples.alarm(id="a2", kind="high_amplitude"), examples.incident())
        await expect(incidents).to_contain_text(re.compile("newLow damping · 0.58 Hz.*reduce the transfer"))
        await expect(incidents.locator("article")).to_have_count(1)
        worse = {"severity": "critical", "time": NOON + 1}
        post(examples.alarm("changed", **worse), examples.incident("changed", **worse))
        await expect(incidents.get_by_role("img", name="critical")).to_be_visible()
        await expect(
            page.locator("#mode-table tr.chosen").get_by_role("img", name="critical")
        ).to_be_visible()
        await expect(page).to_have_title("1 incident · modewatch")
        assert await coloured_share(page) > 0.003

        post(examples.alarm("cleared"), examples.alarm("cleared", id="a2"), examples.incident("cleared"))
        await expect(incidents).to_contain_text("No incidents")
        await expect(page.locator("#events td:nth-child(2)")).to_have_text(
            ["Low damping · 0.58 Hz, over after 20 s"]
        )


async def test_the_keyboard_alone_signs_in_shelves_and_finds_it_again(page, serving, post, operators):
    async def press(name):
        for _ in range(40):
            await page.keyboard.press("Tab")
            if await page.locator("a:focus, button:focus").filter(has_text=re.compile(name)).count():
                return await page.keyboard.press("Enter")
        return pytest.fail(f"Tab never reaches {name}")

    post(
        examples.incident(id="old", time=NOON - 900),
        examples.incident("cleared", id="old"),
        examples.incident(),
    )
    async with serving() as url:
        await page.goto(url)
        await expect(page.locator("#incidents")).to_contain_text("Low damping")
        await press("Shelve")
        await sign_in(page, OPERATOR, "not this one")
        await expect(page.get_by_role("dialog")).to_contain_text("name or password is wrong")
        await sign_in(page, OPERATOR, PASSWORD)
        await expect(page.get_by_label("Reason")).to_be_focused()
        await page.keyboard.insert_text("Staged test at Ölsfjord")
        await press("Shelve")
        await expect(page.locator("#incidents")).to_contain_text("No incidents but shelved ones")
        await press("1 shelved incident")
        await expect(page.locator("#incidents")).to_contain_text("14 min: Staged test at Ölsfjord")
        await press("Unshelve")
        await expect(page.locator("#incidents .new")).to_be_visible()

        await press("Past incidents")
        await expect(page.locator("#found tbody tr")).to_have_count(2)
        await page.keyboard.press("Tab")
        await page.keyboard.insert_text("ölsfjord")
        await page.keyboard.press("Enter")
        await expect(page.locator("#found tbody tr")).to_have_text([re.compile("still open")])


async def test_only_a_critical_incident_that_nobody_has_seen_sounds(page, serving, post):
    await page.add_init_script(COUNT_TONES)

    async def tones_after(incident):
        post(incident)
        await expect(page.locator("#incidents")).to_contain_text(incident.text)
        return await page.evaluate("tones")

    async with serving() as url:
        await page.goto(url)
        await page.get_by_role("button", name="Sound is off").click()
        await expect(page.get_by_role("button", name="Sound is on")).to_be_visible()
        assert await tones_after(examples.incident(text="Mild.")) == 1  # the one that checks the loudspeaker
        assert (
            await tones_after(
                examples.incident(id="i2", severity="critical", acknowledged_by="x", text="Seen.")
            )
            == 1
        )
        assert await tones_after(examples.incident("changed", severity="critical", text="Grave.")) >= 4


async def test_a_page_that_is_still_loading_does_not_look_healthy(page, serving):
    await page.route("**/main.js", lambda route: route.fulfill(body="", content_type="text/javascript"))
    async with serving() as url:
        await page.goto(url)
        await expect(page.get_by_role("alert")).to_contain_text("NOT LIVEThe page is loading")
        await expect(page).to_have_title("NOT LIVE · modewatch")


async def test_energy_from_outside_is_shown_by_terminal(page, serving, service):
    terminals = [
        {"station": "G2", "terminal": "T2", "energy": 2},
        {"station": "G2", "terminal": "T1", "energy": -4},
    ]
    service.post(examples.modes(swings=[examples.swing(source_outside=True, terminals=terminals)]))
    async with serving() as url:
        await page.goto(url)
        await expect(page.locator("#swings")).to_contain_text(
            re.compile("from beyond G2, T1.*T1−1.00G2 T20.50")
        )
        await expect(page.locator("#swings b")).to_have_text("G2 T1")


async def test_the_sources_label_covers_no_neighbour_and_a_size_is_rounded_as_in_the_text(
    page, serving, service, settings
):
    places = {"G1": (45.35, -31.6), "G2": (44.45, -28.35), "G3": (45.05, -31.35), "G4": (44.75, -28.6)}
    for name, (north, east) in places.items():
        settings.stations[name] = StationSettings(latitude=north, longitude=east)
    service.post(examples.modes(swings=[examples.swing(amplitude=12.5)]))
    service.post(examples.alarm(kind="forced_oscillation", mode="f1", frequency_hz=0.8))
    async with serving() as url:
        await page.goto(url)
        await expect(page.locator("#map .name")).to_have_count(4)
        words = await page.locator("#map .entry text").bounding_box()
        neighbour = await page.locator("#map .station", has_text="G4:").bounding_box()
        assert words["y"] > neighbour["y"] + neighbour["height"]
        await expect(page.locator("#swings")).to_contain_text(f"{12.5:.2g} MW")


async def test_the_map_puts_stations_where_they_are_or_else_draws_a_schematic(
    page, serving, service, settings
):
    async def middle(station):
        box = await page.locator("#map .station", has_text=f"{station}:").bounding_box()
        return np.array([box["x"] + box["width"] / 2, -box["y"] - box["height"] / 2])

    service.post(examples.modes(swings=[examples.swing()]))
    service.post(examples.alarm(kind="forced_oscillation", mode="f1", frequency_hz=0.8))
    async with serving() as url:
        await page.goto(url)
        await expect(
            page.get_by_role("img", name="G3, G4 against G2, G1. The energy enters at G2")
        ).to_be_visible()
        await expect(page.locator("#map-key")).to_contain_text("schematic")

        # At 60° north a degree of longitude is half as long. The grid spans the 180th meridian.
        service.sources[0].coordinates = {"G1": (59.5, 179), "G2": (0, 0), "G3": (59.5, -179)}
        settings.stations["G2"] = StationSettings(latitude=60.5, longitude=179)
        await expect(page.locator("#map-key")).to_contain_text("No coordinates for G4")
        north, east = await middle("G2") - await middle("G1"), await middle("G3") - await middle("G1")
        assert north[1] > 100 and [north[0], *east] == pytest.approx([0, north[1], 0], abs=2)


async def test_a_lost_connection_is_unmistakable_and_mends_itself(page, serving, service):
    port, banner = free_port(), page.get_by_role("alert")
    async with serving(port) as url:
        await page.goto(url)
        await expect(page.locator("#clock")).to_have_text("2025-06-16 12:00:00 UTCLive")
    await expect(banner).to_contain_text(re.compile("NOT LIVEConnection to the monitor lost.*from 12:00:00"))
    await expect(page.locator("#incidents")).to_contain_text("Incidents unknown")
    await expect(page).to_have_title("NOT LIVE · modewatch")
    assert await coloured_share(page) > 0.03

    service.post(examples.incident())
    async with serving(port):
        await expect(banner).to_be_empty()
        await expect(page.locator("#incidents")).to_contain_text("Low damping")

        await page.route("**/live*", lambda route: None)  # a server that takes requests and never answers
        await expect(banner).to_contain_text("Connection to the monitor lost")
        await expect(page.locator("#incidents")).to_contain_text("Low damping")


async def test_a_blind_zone_and_its_cause_are_shown(page, serving, service):
    service.post(examples.status("blind", stations_lost=["G1", "G2"]))
    service.sources.append(SourceHealth("tcp://127.0.0.1:4713?id=8", "down", "connection refused"))
    service.undelivered, service.broker_problem = {"alarm"}, "its access list denies them"
    service.storage_errors = {"history": "the disk is full"}
    async with serving() as url:
        await page.goto(url)
        await expect(page.get_by_role("alert")).to_contain_text("Zone north is blind")
        await expect(page.get_by_role("alert")).to_contain_text(
            re.compile("NOT SENT.*Its access list denies them")
        )
        await expect(page.locator("#incidents")).to_contain_text("Zone north is blind")
        await expect(page.locator("#sources > p")).to_contain_text(["disk is full", "lost: G1, G2"])
        await expect(page.locator("#sources .source").first).to_contain_text(
            re.compile("Down.*connection refused")
        )


async def test_a_station_named_script_stays_text(page, serving, service, post):
    shape = {MARKUP: (1, 0), "<img src=x>": (0.5, 180)}
    incident = examples.incident(kind="forced_oscillation", source=MARKUP, text=f"{MARKUP}alert(1)")
    service.post(examples.modes(examples.mode(shape=shape, name=MARKUP), swings=[examples.swing(MARKUP)]))
    service.post(examples.status(stations_lost=[MARKUP]))
    post(incident)
    async with serving() as url:
        await page.goto(url)
        for panel in ("incidents", "mode-map", "mode-table", "map", "compass", "swings", "sources", "events"):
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

        await page.get_by_role("link", name="south/2 #").click()
        await page.reload()
        await expect(page.locator("nav [aria-current=true]")).to_have_text("south/2 #")
        await expect(page.locator("#mode-table")).to_have_text("No mode stands out from the noise.")


async def test_the_charts_put_a_mode_where_it_is_though_the_first_column_towers(page, serving, service):
    service.zones["north"].spectra[0].power_db[:] += 80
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
        assert 0.02 * 250 ** await height("spectrogram") == pytest.approx(0.58, rel=0.05)


async def test_a_phone_needs_no_sideways_scrolling(page, serving, service):
    service.post(examples.incident(source="A" * 80))
    await page.set_viewport_size({"width": 380, "height": 800})
    async with serving() as url:
        await page.goto(url)
        await expect(page.locator("#incidents .incident")).to_be_in_viewport(ratio=1)
        assert await page.evaluate("document.documentElement.scrollWidth") == 380
