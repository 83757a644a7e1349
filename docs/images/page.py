"""Takes the guide's pictures from the running product, on a simulated grid: `python -m docs.images.page`."""

import asyncio
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from playwright.async_api import Browser

from modewatch.cli.demo import STATIONS
from modewatch.operators.credentials import FILE_NAME, Operators
from modewatch_sim import Damping, Forcing, Simulation, two_area
from modewatch_sim.rig import Rig, start_rig
from modewatch_sim.serving.outlet import play
from tests.support.browser import chromium, sign_in
from tests.support.waiting import until

FOLDER = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
EVENTS = [
    Damping(1.0, start_s=400, ramp_s=30),
    Damping(10, start_s=900, ramp_s=30),
    Forcing("G3", 1.6, 20, start_s=1600),
]
DURATION_S = 1800
SPEED = 40
LOGIN = "desk 1", "only for pictures"
NOTE = "Called G3. They have put the governor on manual, and will call back."


@asynccontextmanager
async def troubled_grid() -> AsyncIterator[Rig]:
    """The service, once it has watched half an hour of the two-area grid. It goes on in real time."""
    simulation = Simulation(two_area(), EVENTS, seed=1)
    with TemporaryDirectory() as folder:
        operators = Operators(Path(folder, FILE_NAME))
        operators.add(*LOGIN)
        settings = {"stations": STATIONS, "http": {"operators_file": operators.path}}
        async with start_rig(simulation, settings=settings) as rig:
            await play(simulation, rig.outlet, speed=SPEED, duration_s=DURATION_S, host_clock=True)
            await until(lambda: rig.view.snapshots >= DURATION_S * simulation.rate_hz)
            going_on = asyncio.create_task(play(simulation, rig.outlet))
            yield rig
            going_on.cancel()


async def take_pictures(browser: Browser, url: str) -> None:
    page = await browser.new_page(viewport={"width": 1440, "height": 900})
    page.set_default_timeout(120_000)
    await page.goto(url)
    await page.locator("#events a").first.wait_for()
    await page.screenshot(path=FOLDER / "page.png")

    wall = await browser.new_page(viewport={"width": 1920, "height": 1080}, color_scheme="dark")
    await wall.goto(url)
    await wall.locator("#events a").first.wait_for()
    await wall.screenshot(path=FOLDER / "wall.png")
    await wall.close()

    card = page.locator(".incident", has_text="Forced oscillation")
    await card.get_by_role("button", name="Acknowledge").click()
    await sign_in(page, *LOGIN)
    await card.get_by_role("button", name="Add note").click()
    await page.get_by_role("textbox", name="Note").fill(NOTE)
    await page.get_by_role("button", name="Save").click()
    await card.get_by_role("link", name="Story").click()
    await page.get_by_text("Evidence for the verdict").wait_for()
    await page.screenshot(path=FOLDER / "story.png", full_page=True)

    await page.set_viewport_size({"width": 1440, "height": 460})
    await page.get_by_role("link", name="Past incidents").click()
    await page.locator("#found table").wait_for()
    await page.screenshot(path=FOLDER / "past.png")


async def main() -> None:
    async with chromium() as browser, troubled_grid() as rig:
        await take_pictures(browser, rig.http_url)
    for name in ("page", "wall", "story", "past"):  # a palette makes them a third as large
        picture = Image.open(FOLDER / f"{name}.png").convert("RGB")
        picture.quantize(method=Image.Quantize.FASTOCTREE).save(FOLDER / f"{name}.png", optimize=True)
    print(f"Wrote the pictures to {FOLDER}", file=sys.stderr)


if __name__ == "__main__":
    asyncio.run(main())
