"""`modewatch simulate`: a recording with its true modes, or a live source."""

import json
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from modewatch.model.errors import InputError

if TYPE_CHECKING:
    from modewatch_sim import Simulation
    from modewatch_sim.serving.damage import Damage

_EVENT_S = 900.0
SCENARIO_NAMES = (
    "ambient, falling-damping, growing, ringdown, forced, resonance, drifting, square, two-sources, "
    "inverter, collapse, half-recovery, ramped-forcing, creeping, near-harmonic, steps, common-mode, "
    "fast-resonance, weak-grid, pulsing-load, islanding, no-mode"
)
_FAULTS = (
    "lost-frames, spikes, dead-pmu, stuck-channel, coarse-frequency, gap, lost-lock, wild-stamps; "
    "when serving also corrupt, split, doubled, reordered. May be repeated."
)


def simulate(
    scenario: Annotated[str, Argument(help=f"{SCENARIO_NAMES}.")],
    to: Annotated[
        Path | None, Option(help="A .csv or .csv.gz file. The true modes go beside it, as .truth.json.")
    ] = None,
    serve: Annotated[
        str | None,
        Option(metavar="URL", help="Such as tcp://127.0.0.1:4712?id=7 or mqtt://127.0.0.1/pmu?format=json."),
    ] = None,
    duration: Annotated[
        float | None,
        Option(help="Data seconds. In a file 1800, or what a long scenario needs; when serving, no end."),
    ] = None,
    event: Annotated[float, Option(help="Data seconds until the scenario and the faults begin.")] = _EVENT_S,
    speed: Annotated[float, Option(help="Times real time, when serving. inf is as fast as it is read.")] = 1,
    rate: Annotated[
        int | None, Option(min=1, max=240, help="Snapshots a second. By default 10, or 30 for a fast swing.")
    ] = None,
    stations: Annotated[
        int | None, Option(help="A random grid with this many PMUs, in place of the two-area grid.")
    ] = None,
    nominal: Annotated[int, Option(help="The grid's frequency: 50 or 60 Hz.")] = 60,
    currents: Annotated[bool, Option("--currents", help="Current phasors in place of P and Q.")] = False,
    fault: Annotated[list[str] | None, Option(help=_FAULTS)] = None,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same grid and samples.")] = 0,
) -> None:
    """Simulate a grid with known modes, into a file or as a live source."""
    if (to is None) == (serve is None):
        raise InputError("say where the samples go: either --to FILE or --serve URL")

    from modewatch_sim import Simulation, pmu, random_grid, scenarios, two_area
    from modewatch_sim.switches import faults_by_name

    story = scenarios.find(scenario)
    if duration is None:
        duration = _EVENT_S + story.lasts_s if to else math.inf
    if not (speed > 0 and duration > 0 and math.isfinite(event) and (serve or math.isfinite(duration))):
        raise InputError("--speed and --duration must be above 0; --event and a file's --duration finite")
    if nominal not in (50, 60):
        raise InputError(f"--nominal is 50 or 60, not {nominal}")

    grid = story.grid(nominal_hz=nominal)
    if stations is not None:
        if story.grid is not two_area:
            raise InputError(f"{scenario} needs a grid of its own: leave out --stations")
        grid = random_grid(stations, modes=max(1, min(3, stations - 1)), nominal_hz=nominal, seed=seed)
    faults, damage = faults_by_name(fault or [], grid, event, seed)
    simulation = Simulation(
        grid,
        scenarios.scenario(scenario, grid, event),
        faults=faults,
        rate_hz=rate or story.least_rate_hz,
        quantities=pmu.CURRENTS if currents else pmu.POWERS,
        seed=seed,
    )
    if serve is not None:
        from modewatch.runtime.process import run_until_stopped

        run_until_stopped(_serve(simulation, serve, damage, speed, duration))
    elif damage:
        raise InputError("corrupt, split, doubled and reordered are faults of the wire: they need --serve")
    elif to:
        _write(simulation, to, duration)


def _write(simulation: "Simulation", path: Path, duration_s: float) -> None:
    from modewatch.recordings.plain import write_csv
    from modewatch_sim.truth import truth

    if not path.name.endswith((".csv", ".csv.gz")):
        raise InputError(f"cannot write {path}: end its name with .csv or .csv.gz")
    block_s = min(200, 200_000 / len(simulation.channels) / simulation.rate_hz)
    rows = write_csv(path, simulation.blocks(duration_s, block_s), simulation.channels)
    beside = path.with_name(path.name.removesuffix(".gz")).with_suffix(".truth.json")
    try:
        beside.write_text(json.dumps(truth(simulation, duration_s), indent=1) + "\n")
    except OSError as error:
        raise InputError(f"cannot write {beside}: {error.strerror}. Choose another place") from None
    print(f"{path}: {rows} snapshots of {len(simulation.channels)} channels. The true modes are in {beside}")


async def _serve(
    simulation: "Simulation", url: str, damage: "Damage | None", speed: float, duration_s: float
) -> None:
    from modewatch_sim.serving.outlet import play
    from modewatch_sim.serving.serve import serve

    async with serve(simulation, url, damage) as outlet:
        print(outlet.url, flush=True)
        for mode in simulation.modes():
            print(f"true mode: {mode.frequency_hz:.3f} Hz, {mode.damping_pct:z.1f} %", file=sys.stderr)
        await play(simulation, outlet, speed=speed, duration_s=duration_s, host_clock=True)
