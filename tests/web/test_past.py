"""Past incidents and the story's timeline, in a real browser."""

import pytest
from playwright.async_api import expect

from tests.support import examples
from tests.support.examples import NOON

pytestmark = pytest.mark.slow

MIDNIGHT = NOON + 43_200


async def test_a_search_outlasts_a_reload_and_leads_to_a_dated_story_on_a_phone(page, serving, service, post):
    service.ready = True
    late = {"id": "late", "zone": "south/2 #", "since": MIDNIGHT - 20, "source": "A long name " * 5}
    post(examples.incident(), examples.incident("cleared"), examples.status(), examples.modes())
    post(
        examples.incident(time=MIDNIGHT - 5, **late), examples.incident("cleared", time=MIDNIGHT + 60, **late)
    )
    links = page.locator("#found a")
    await page.set_viewport_size({"width": 360, "height": 740})
    async with serving() as url:
        await page.goto(f"{url}#view=past")
        await expect(links).to_have_count(2)
        await page.get_by_label("Words").fill("south/2 #")
        await page.get_by_label("From (UTC)").fill("2025-06-16")
        await page.get_by_role("button", name="Search").click()
        await expect(links).to_have_count(1)

        await page.reload()
        await expect(page.get_by_label("Words")).to_have_value("south/2 #")
        await expect(page.get_by_label("From (UTC)")).to_have_value("2025-06-16")
        await expect(links).to_have_count(1)
        box = await links.bounding_box()
        assert 0 < box["x"] < box["x"] + box["width"] < 360

        await links.click()
        await expect(page.locator("#timeline .day")).to_have_text(["2025-06-16 (UTC)", "2025-06-17 (UTC)"])
        await page.go_back()
        await expect(page.get_by_label("Words")).to_have_value("south/2 #")
