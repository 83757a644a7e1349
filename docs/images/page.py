"""Takes page.png from the running product, during a simulated alarm: `python -m docs.images.page`."""

import asyncio
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from modewatch.model.settings import Settings
from modewatch.runtime.service import Service, serve
from modewatch_sim import Damping, Forcing, Simulation, two_area
from modewatch_sim.serving import serve as pmus
from modewatch_sim.serving.outlet import play
from tests.support.browser import chromium

PICTURE = Path(__file__).with_suffix(".png")
EVENTS = [Forcing("G3", 1.6, start_s=1000), Damping(1.5, start_s=1250, ramp_s=60)]
DURATION_S = 1800
SPEED = 60


@asynccontextmanager
async def troubled_grid() -> AsyncIterator[Service]:
    """The service, once it has watched half an hour of the two-area grid over C37.118."""
    simulation = Simulation(two_area(), EVENTS, seed=1)
    with TemporaryDirectory() as folder:
        async with pmus.serve(simulation, "tcp://127.0.0.1:0?id=1") as outlet:
            anywhere = {"listen": "127.0.0.1:0"}
            settings = {"sources": [{"url": outlet.url}], "broker": anywhere, "http": anywhere}
            async with serve(Settings.model_validate(settings | {"storage": {"folder": folder}})) as service:
                await play(simulation, outlet, speed=SPEED, duration_s=DURATION_S, host_clock=True)
                yield service


async def main() -> None:
    async with chromium() as browser:
        page = await browser.new_page(viewport={"width": 1440, "height": 900})
        async with troubled_grid() as service:
            await page.goto(service.http_url)
            await page.get_by_text("Low damping raised").wait_for()
            await page.screenshot(path=PICTURE)
    print(f"Wrote {PICTURE}", file=sys.stderr)


if __name__ == "__main__":
    asyncio.run(main())
