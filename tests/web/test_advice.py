"""Levers, moves and procedures, as the page and the story show them."""

import pytest
from playwright.async_api import expect

from tests.support import examples
from tests.support.examples import NOON

pytestmark = pytest.mark.slow

LEVER = {
    "channel": "G3.p",
    "pct_per_100_mw": -0.71,
    "ci_pct_per_100_mw": (-0.9, -0.52),
    "alike": ["B11.G3.p"],
    "seen_mw": (450, 750),
    "flow_mw": 640,
    "headroom_mw": 155,
}
MOVE = {"channel": "G3.p", "from_mw": 800, "to_mw": 500, "outside_seen": True}
PROCEDURES = [
    {"text": "<b>Ring</b> the desk.", "link": "https://example.org/14"},
    {"text": "From a stranger on the bus.", "link": "javascript:alert(1)"},
]


async def test_the_page_and_the_story_show_the_advice_and_what_came_of_it(page, serving, post):
    outcome = {"moves": [MOVE | {"to_mw": 510}], "expected_pct": 6.1, "measured_pct": 5.8}
    mode = examples.mode(levers=[LEVER], expected_pct=6.1)
    post(examples.status(), *(examples.modes(mode, time=NOON + seconds) for seconds in (-60, 0, 60)))
    post(
        examples.alarm(incident="i1", relief=[MOVE]),
        examples.incident(procedures=PROCEDURES),
        examples.alarm("changed", incident="i1", time=NOON + 60, outcome=outcome),
    )
    async with serving() as url:
        await page.goto(url)
        await expect(page.locator("#levers p")).to_have_text(
            [
                "Levers of m1: the present flows should give 6.1 %",
                "G3.p (with B11.G3.p) at 640 MW: +0.7 points for 100 MW less; can rise 155 MW",
            ]
        )
        procedures = page.locator("#incidents .procedure")
        await expect(procedures.first).to_have_text("Procedure: <b>Ring</b> the desk. Open it")
        await expect(procedures.locator("a")).to_have_attribute("href", "https://example.org/14")

        await page.get_by_role("link", name="Story", exact=True).click()
        advice = page.locator("#story-sections section", has_text="the alarm advised this")
        await expect(advice).to_contain_text(
            "6.1 % damping was expected. The damping measured after it was 5.8 %"
        )
        await expect(advice.locator("tbody tr")).to_contain_text(["800500outside", "800510", "G3.p−0.71"])
