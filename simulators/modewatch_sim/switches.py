"""Faults by the names that the command line gives them."""

from collections.abc import Callable, Sequence

from modewatch.model.errors import InputError
from modewatch_sim import faults
from modewatch_sim.grids.grid import Grid
from modewatch_sim.serving.damage import Damage

# From the station that it hits and the time at which it begins.
MEASUREMENT_FAULTS: dict[str, Callable[[str, float], faults.Fault]] = {
    "lost-frames": lambda station, start_s: faults.LostFrames(),
    "spikes": lambda station, start_s: faults.Spikes(),
    "dead-pmu": lambda station, start_s: faults.DeadPmu(station, start_s=start_s),
    "stuck-channel": lambda station, start_s: faults.StuckChannel(f"{station}.freq", start_s=start_s),
    "coarse-frequency": lambda station, start_s: faults.CoarseFrequency(),
    "gap": lambda station, start_s: faults.Gap(start_s=start_s, stop_s=start_s + 30),
    "lost-lock": lambda station, start_s: faults.LostLock(station, start_s=start_s),
    "wild-stamps": lambda station, start_s: faults.WildStamps(),
}
WIRE_FAULTS = {"corrupt": 0.01, "split": 0.2, "doubled": 0.01, "reordered": 0.01}


def faults_by_name(
    names: Sequence[str], grid: Grid, start_s: float, seed: int
) -> tuple[list[faults.Fault], Damage | None]:
    """The last station dies, the one before it sticks, and the first loses its clock."""
    known = [*MEASUREMENT_FAULTS, *WIRE_FAULTS]
    for name in names:
        if name not in known:
            raise InputError(f"there is no fault {name!r}: take any of {', '.join(known)}")
    victims = {"dead-pmu": -1, "stuck-channel": -2, "lost-lock": 0}
    measurement = [
        make(grid.stations[victims.get(name, 0)], start_s)
        for name, make in MEASUREMENT_FAULTS.items()
        if name in names
    ]
    wire = {name: share for name, share in WIRE_FAULTS.items() if name in names}
    return measurement, Damage(**wire, seed=seed) if wire else None
