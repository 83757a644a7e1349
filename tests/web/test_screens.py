"""The page on a wall, a desk, a tablet and a phone, with long names and a lopsided swing."""

import pytest
from playwright.async_api import expect

from tests.support import examples
from tests.support.browser import sign_in
from tests.support.examples import OPERATOR, PASSWORD

pytestmark = pytest.mark.slow

SCREENS = [(3840, 2160), (1440, 900), (1120, 800), (834, 1194), (800, 1280), (380, 800)]
PLANTS = [f"Wasserkraftwerk Oberes Tal {place} Block 1" for place in ("Nord", "Süd", "Ost", "West")]


@pytest.fixture(autouse=True)
def running(service):
    service.ready = service.broker_connected = True
    for zone in service.zones:
        service.post(examples.status(zone=zone))


def force(service, swing):
    service.post(examples.modes(swings=[swing], time=examples.NOON + 5))
    about = {"kind": "forced_oscillation", "severity": "critical", "frequency_hz": 0.8}
    service.post(examples.alarm(mode="f1", **about))
    service.post(examples.incident(source=swing.source, **about))


async def test_every_screen_shows_each_zone_and_tells_long_names_apart(page, serving, service, operators):
    shape = examples.mode(shape={plant: (1, 180 * (number % 2)) for number, plant in enumerate(PLANTS)}).shape
    force(service, examples.swing(PLANTS[0], shape=shape, ranking=[]))
    async with serving() as url:
        await page.goto(url)
        await page.get_by_role("button", name="Sign in").click()
        await sign_in(page, OPERATOR, PASSWORD)
        await expect(page.get_by_role("button", name="Sign out")).to_be_visible()
        for width, height in SCREENS:
            await page.set_viewport_size({"width": width, "height": height})
            await page.wait_for_function("() => map.firstChild.getAttribute('width') == map.clientWidth")
            assert await page.evaluate("document.documentElement.scrollWidth") == width
            for tab in await page.locator("nav span").all():
                await expect(tab).to_be_in_viewport(ratio=1)
                assert await tab.evaluate("tab => tab.scrollWidth <= tab.clientWidth")
            on_map, on_shape = [
                await page.locator(f"#{id} .name").all_text_contents() for id in ("map", "compass")
            ]
            assert PLANTS[0] in on_map and len(set(on_map)) == len(set(on_shape)) == len(PLANTS)


async def test_labels_differ_however_alike_the_names(page, serving):
    names = [
        f"{area}{gap}Generating{gap}Station{gap}{unit}{end}"
        for area in ("North", "Northern", "South")
        for gap in " _"
        for unit in (1, 10, 11)
        for end in ("", " 400 kV busbar")
    ]
    async with serving() as url:
        await page.goto(url)
        labels = await page.evaluate(
            "async names => [...(await import('./static/labels.js')).labelsOf(names, 20).values()]", names
        )
    assert len(set(labels)) == len(names) and max(map(len, labels)) <= 20


async def test_the_shape_shows_the_side_that_swings_less(page, serving, service):
    shape = {f"A{number}": (1 - number / 1000, 0) for number in range(400)}
    service.post(
        examples.modes(examples.mode(shape=shape | {f"B{number}": (0.3, 180) for number in range(10)}))
    )
    async with serving() as url:
        await page.goto(url)
        await expect(page.locator("#compass .arrow")).to_have_count(60)
        await expect(page.locator("#compass .arrow", has_text="at 180°")).to_have_count(10)


async def test_a_critical_incident_takes_the_map_and_a_card_leads_to_its_zone(page, serving, service):
    subject = page.locator("#map-note")
    service.post(examples.modes())
    async with serving() as url:
        await page.goto(url)
        await page.get_by_role("button", name="m1").click()
        force(service, examples.swing())
        await expect(subject).to_have_text("0.80 Hz · forced")
        await page.get_by_role("button", name="m1").click()
        await expect(subject).to_have_text("m1 · 0.58 Hz")
        await page.get_by_role("link", name="Back to the critical incident").click()
        await expect(subject).to_have_text("0.80 Hz · forced")

        await page.get_by_role("link", name="south/2 #").click()
        await page.get_by_role("link", name="Go to its zone").click()
        await expect(page.locator("nav [aria-current=true]")).to_contain_text("north")
        await expect(subject).to_have_text("0.80 Hz · forced")
