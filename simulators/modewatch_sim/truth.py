"""The answers that go with a simulated recording."""

import cmath
import math
from dataclasses import asdict
from typing import Any

from modewatch_sim.events import Damping
from modewatch_sim.simulation import Simulation, TrueMode

VERSION = 1


def truth(simulation: Simulation, duration_s: float) -> dict[str, Any]:
    """The modes at the start and on both sides of each change, and the events. Times count from the start."""
    changes = [event for event in simulation.events if isinstance(event, Damping)]
    edges = {edge for change in changes for edge in (change.start_s, change.start_s + change.ramp_s)}
    return {
        "version": VERSION,
        "start_time": simulation.start_time,
        "modes": [
            {"elapsed_s": elapsed_s, "modes": [describe(mode) for mode in simulation.modes(elapsed_s)]}
            for elapsed_s in sorted({0.0} | {edge for edge in edges if 0 < edge < duration_s})
        ],
        "events": [
            {"kind": type(event).__name__.lower()}
            | {key: None if value in (math.inf, -math.inf) else value for key, value in asdict(event).items()}
            for event in simulation.events
        ],
    }


def describe(mode: TrueMode, quantity: str = "freq") -> dict[str, Any]:
    """In the form of the monitor's messages, which is also that of a pinned mode."""
    shape = {
        f"{station}.{quantity}": {"magnitude": abs(part), "angle_deg": math.degrees(cmath.phase(part))}
        for station, part in mode.shape.items()
    }
    return {"frequency_hz": mode.frequency_hz, "damping_pct": mode.damping_pct, "shape": shape}
