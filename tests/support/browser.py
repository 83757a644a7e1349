"""The system's Chromium, kept off the network."""

from contextlib import asynccontextmanager

from playwright.async_api import async_playwright, expect

from tests.support.programs import require

expect.set_options(timeout=120_000)  # it holds for the whole process, so it is set here alone

FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-lcd-text",  # its coloured fringes would count as colour in a screenshot
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]

# A script for a page, which counts in `tones` what the page has played.
COUNT_TONES = """
    window.tones = 0;
    const { start } = OscillatorNode.prototype;
    OscillatorNode.prototype.start = function (time) { tones += 1; start.call(this, time); };
"""


@asynccontextmanager
async def chromium():
    path = require("chromium")
    async with (
        async_playwright() as playwright,
        await playwright.chromium.launch(executable_path=path, args=FLAGS) as browser,
    ):
        yield browser


async def sign_in(page, name, password):
    """By the keyboard, in the dialog that an action or the header's button has opened."""
    await page.get_by_label("Name").fill(name)
    await page.keyboard.press("Tab")
    await page.keyboard.insert_text(password)
    await page.keyboard.press("Enter")
