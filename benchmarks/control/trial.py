"""One run of the closed loop, recorded."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from unittest.mock import patch

from modewatch.client import Feed
from modewatch_sim.control.bench import REFERENCE, Judge, Plant, Verdict, pin
from modewatch_sim.control.loop import Link, close_loop
from modewatch_sim.rig import ANY_PORT, start_rig


@dataclass
class Trial:
    times: list[float] = field(default_factory=list)
    swing_hz: list[float] = field(default_factory=list)
    """The inter-area mode's true part in the reference channel."""
    battery_mw: list[float] = field(default_factory=list)
    verdicts: list[Verdict] = field(default_factory=list)


@contextmanager
def no_wall_clock() -> Iterator[None]:
    """The service would call a simulation stale that a busy host runs slower than real time."""
    with (
        patch("modewatch.runtime.freshness.Freshness.age_s", lambda *_: 0.0),
        patch.multiple("modewatch.runtime.zone", STALE_S=math.inf, SILENCE_S=math.inf, BEHIND_S=math.inf),
        patch("modewatch.c37118.connection.PATIENCE_S", math.inf),
        patch("modewatch.egress.outbox.PHASOR_WAIT_S", math.inf),
        patch("modewatch.egress.c37118.server.IDLE_S", math.inf),
    ):
        yield


async def run_trial(
    plant: Plant,
    law: Callable[[Feed], float],
    seconds: float,
    *,
    delay_s: float = 0.0,
    cut_s: tuple[float, float] = (math.inf, math.inf),
    c37118: Link | None = None,
) -> Trial:
    """No frame reaches the service between the two times of `cut_s`."""
    trial, judge = Trial(), Judge(plant)
    settings = {"c37118_output": {"listen": ANY_PORT}} if c37118 else {}
    with no_wall_clock():
        async with (
            start_rig(plant, pin(plant.modes()), settings=settings) as rig,
            close_loop(plant, rig, delay_s, c37118) as loop,
        ):
            while (now_s := plant.elapsed_s) < seconds:
                plant.command = law(loop.feed)
                await loop.step(cut=cut_s[0] <= now_s < cut_s[1])
                trial.times.append(now_s)
                trial.swing_hz.append(plant.phasors(REFERENCE)[-1, 0].real)
                trial.battery_mw.append(plant.command)
                trial.verdicts += filter(None, [judge.look()])
    return trial
