"""The evidence that a verdict needs, from a stated rate of error: `python -m benchmarks.thresholds [SEED]`.

Each run is a new random grid. A level is the evidence that the wrong kind of event reaches, at any moment
of its first five minutes, in only the stated share of the runs. The engine's levels must be no lower.
"""

import sys
from itertools import pairwise

import numpy as np

from modewatch.conditioning.buffers import SignalBuffers
from modewatch.conditioning.intake import Intake
from modewatch.modes import tracker
from modewatch.modes.recent import RecentDamping
from modewatch.oscillations import reading
from modewatch.oscillations.following import follow
from modewatch.oscillations.narrowband import phasors
from modewatch_sim import Damping, Forcing, Simulation, random_grid

RUNS, START_S, END_S, EVERY_S = 100, 400, 700, 20
MODE_HOURS, RATE_HZ, WINDOW_ROWS = 150, 5, 3000


def readings(rng, events):
    """What the chain makes of the slowest mode of a new grid, from the start of its events on."""
    grid = random_grid(6, seed=rng.integers(2**32))
    hz = Simulation(grid).modes()[0].frequency_hz
    simulation = Simulation(grid, events(grid, hz), quantities=("freq",), seed=rng.integers(2**32))
    buffers, intake, found = SignalBuffers(), Intake(), []
    for seconds in [START_S + EVERY_S] + [EVERY_S] * ((END_S - START_S) // EVERY_S - 1):
        for run in intake.push(simulation.step(10 * seconds)):
            buffers.extend(run, 600)
        samples, rate_hz, _ = buffers.stretch(hz, 60)
        largest = int(np.abs(phasors(samples, hz, rate_hz)).argmax())
        found.append(reading.read(follow(buffers, hz, largest, [])))
    return found


def swing_levels(rng):
    def falls(grid, hz):
        return [Damping(rng.uniform(0, 2), start_s=START_S)]

    def forces(grid, hz):
        ramp_s = rng.choice([0, rng.uniform(120, 600)])
        return [Forcing(grid.machines[0].bus, hz, rng.uniform(5, 30), start_s=START_S, ramp_s=ramp_s)]

    def highest(events, nats):
        return [nats(readings(rng, events)) for _ in range(RUNS)]

    def for_a_force(found):
        """The verdict takes the mean of two readings in a row."""
        nats = [
            own.forced_nats * (own.sustained_nats >= reading.SUSTAINED_NATS and not own.rough)
            for own in found
        ]
        return max(min(later, (earlier + later) / 2) for earlier, later in pairwise(nats))

    def for_a_weak_mode(found):
        return max(-own.forced_nats * (own.sustained_nats > 0 and not own.rough) for own in found)

    called = highest(falls, for_a_force)
    yield "forced", "lost damping is called so", 0.02, called, reading.FORCED_NATS
    called = highest(forces, for_a_weak_mode)
    yield "natural", "a force on a mode is called so", 0.1, called, reading.NATURAL_NATS
    called = highest(lambda grid, hz: [], lambda found: max(own.sustained_nats for own in found))
    yield "sustained", "a healthy mode is called so", 0.01, called, reading.SUSTAINED_NATS


def mode_levels(rng):
    """On a healthy mode's own coordinate, an hour at a time."""
    from scipy.signal import lfilter

    changed, fell = [], []
    for _ in range(MODE_HOURS):
        s = 2 * np.pi * rng.uniform(0.25, 1.4) * (1j - rng.uniform(0.07, 0.14))
        z = lfilter(
            [1], [1, -np.exp(s / RATE_HZ)], rng.normal(size=(3600 * RATE_HZ + WINDOW_ROWS, 2)) @ [1, 1j]
        )
        rows, changes = np.column_stack([z.real, z.imag]), []
        for end in range(WINDOW_ROWS, len(rows), 5 * RATE_HZ):
            if end % WINDOW_ROWS == 0:
                recent = RecentDamping(np.array([[1, 1j]]), s, RATE_HZ, rows[end - WINDOW_ROWS : end])
            else:
                recent.waiting += 5 * RATE_HZ
                recent.update(rows[:end])
            changes += filter(None, [recent.change()])
        changed.append(max((change.nats for change in changes), default=-np.inf))
        fell.append(max((change.fall_nats for change in changes), default=-np.inf))
    yield "changed", "an hour of a healthy mode is called so", 0.02, changed, tracker.CHANGED_NATS
    yield "fell", "an hour of a healthy mode is called so", 0.02, fell, tracker.FELL_NATS


def measure(seed: int) -> None:
    rng = np.random.default_rng(seed)
    print("| verdict | error | stated rate | level from that | level in use | errors at that |")
    print("| --- " * 6 + "|")
    for levels in (swing_levels, mode_levels):
        for verdict, error, rate, nats, used in levels(rng):
            level, wrong = np.quantile(nats, 1 - rate, method="higher"), sum(own >= used for own in nats)
            print(
                f"| {verdict} | {error} | {100 * rate:g} % | {level:.1f} | {used:g} |",
                wrong,
                "of",
                len(nats),
                "|",
            )


if __name__ == "__main__":
    measure(int(sys.argv[1]) if sys.argv[1:] else 0)
