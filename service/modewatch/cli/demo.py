"""`modewatch demo`: simulated PMUs, the embedded broker and the service, on loopback."""

import logging
import math
import secrets
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

from typer import Option

from modewatch.cli.simulate import SCENARIO_NAMES
from modewatch.model.errors import InputError

OPERATOR = "demo"
KEEP_RUNNING = "To keep it running, add --duration inf."
# The two-area grid is nowhere. These places are made up, in the open sea.
STATIONS = {
    "G1": {"latitude": 45.35, "longitude": -31.6},
    "G2": {"latitude": 45.05, "longitude": -31.35},
    "G3": {"latitude": 44.45, "longitude": -28.35},
    "G4": {"latitude": 44.75, "longitude": -28.6},
}


def demo(
    scenario: Annotated[
        str, Option(help=f"{SCENARIO_NAMES}; pod, a damping controller in closed loop; or advice, a cure.")
    ] = "falling-damping",
    speed: Annotated[
        float | None, Option(help="Times real time. By default 20, 3 for pod, 30 for advice.")
    ] = None,
    duration: Annotated[
        float | None,
        Option(help="Data seconds. By default 1800 or more, or 150 for pod. inf runs until Ctrl-C."),
    ] = None,
    http: Annotated[
        str | None, Option(metavar="HOST:PORT", help="For the page: 127.0.0.1:8712, or else any free port.")
    ] = None,
) -> None:
    """Watch a simulated grid: healthy at first, and then not."""
    for flag, value in (("--speed", speed), ("--duration", duration)):
        if value is not None and not value > 0:
            raise InputError(f"{flag} is {value:g}. Give a number above 0")

    from modewatch.model.settings.service import split_address
    from modewatch.runtime.process import run_until_stopped

    if http is not None:
        try:
            split_address(http)
        except ValueError as error:
            raise InputError(f"--http: {error}") from None
    # The demo tells its own story. A slow first start is still worth a line.
    for name in ("ingress", "egress", "runtime.service", "runtime.outputs", "runtime.broker"):
        logging.getLogger(f"modewatch.{name}").setLevel(logging.ERROR)
    run_until_stopped(_play(scenario, speed, duration, http))


async def _play(name: str, speed: float | None, duration_s: float | None, http: str | None) -> None:
    from modewatch.model.settings import Settings
    from modewatch.runtime.analysis.launching import start_early

    start_early(Settings())

    from modewatch.cli.demo_screen import Screen
    from modewatch.operators.credentials import FILE_NAME, Operators
    from modewatch_sim.rig import start_rig
    from modewatch_sim.stories import story

    if name == "advice":
        print("The monitor first studies a simulated day of this grid, which takes a moment.", flush=True)
    chosen, password = story(name), secrets.token_hex(6)
    speed, screen = speed or chosen.speed, Screen(chosen.simulation, chosen.truth)
    duration_s = duration_s or chosen.duration_s
    with TemporaryDirectory(prefix="modewatch-") as folder:
        operators = Operators(Path(folder, FILE_NAME))
        operators.add(OPERATOR, password)
        settings = {"stations": STATIONS, "http": {"operators_file": operators.path}}
        running = start_rig(
            chosen.simulation, chosen.zone, http=http, on_message=screen.take, settings=settings
        )
        async with running as rig:
            print(f"The operator's page  {rig.http_url}")
            print(f"To act there         sign in as {OPERATOR}, with the password {password}")
            print(f"Messages, by MQTT    {rig.broker_url}/modewatch/v1/#")
            print(f"PMUs, by C37.118     {rig.outlet.url}, at {speed:g} times real time")
            print(f"It ends              {_ending(duration_s, speed)}\n", flush=True)
            with screen:
                await chosen.play(rig, speed, duration_s, screen.tell)
    print(f"\nThe demo is over, and its page has closed. {KEEP_RUNNING}")


def _ending(duration_s: float, speed: float) -> str:
    """
    >>> _ending(1800, 20)
    'in 90 s or so. To keep it running, add --duration inf.'
    """
    return "at Ctrl-C" if duration_s == math.inf else f"in {duration_s / speed:.0f} s or so. {KEEP_RUNNING}"
