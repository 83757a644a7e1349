"""Follows the monitor's advice on random grids, and reads the true eigenvalue.

`python -m benchmarks.advice [--grids N] [--hours H] [--seed N]`
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from threadpoolctl import threadpool_limits

from modewatch import InputError, Monitor, ZoneSettings
from modewatch.model.messages import Alarm
from modewatch.model.settings.advice import LearnedMode
from modewatch_sim.dispatching import DispatchedSimulation, dispatches, study
from modewatch_sim.grids.dispatch import dispatched, outputs_mw, varied_two_area
from modewatch_sim.grids.grid import Grid
from modewatch_sim.grids.linear import linearise

GRIDS, UNRELATED_GRIDS, HOURS = 50, 20, 18
USUAL_MW, WARNING_PCT = 600.0, 5.0
PATIENCE_S, READING_S = 1800, 60  # how long an alarm is waited for, and how long the operator takes to act
MEASURED = {"rate_hz": 5, "quantities": ("freq", "p")}


class Trial(NamedTuple):
    first_lever_h: float | None
    alarm: Alarm | None = None
    before_pct: float = np.nan
    after_pct: float = np.nan


def true_pct(grid: Grid) -> float:
    pole = linearise(grid).poles[0]
    return -100 * pole.real / abs(pole)


def healthy_grid(rng: np.random.Generator) -> Grid:
    """Its stabilisers are tuned to give 6.5 to 7.5 % at the usual dispatch."""
    grid = varied_two_area(int(rng.integers(2**32)))
    grid, wanted_pct = dispatched(grid, dict.fromkeys(outputs_mw(grid), USUAL_MW)), rng.uniform(6.5, 7.5)

    def tuned(scale: float) -> Grid:
        machines = (replace(own, stabiliser_gain=scale * own.stabiliser_gain) for own in grid.machines)
        return replace(grid, machines=tuple(machines))

    return tuned(brentq(lambda scale: true_pct(tuned(scale)) - wanted_pct, 0.01, 2.5, xtol=0.01))


def overload(grid: Grid, rng: np.random.Generator) -> dict[str, float]:
    """The machines take on unequal shares of more load, until the mode has 2.5 to 3.5 %."""
    outputs, shares, wanted_pct = outputs_mw(grid), rng.uniform(0.4, 1, 4), rng.uniform(2.5, 3.5)
    while True:
        more = {name: mw + 20 * share for (name, mw), share in zip(outputs.items(), shares, strict=True)}
        try:
            if true_pct(dispatched(grid, more)) < wanted_pct:
                return more
        except InputError:  # the grid's limit comes first
            return outputs
        outputs = more


def followed(grid: Grid, alarm: Alarm, levers: list[str]) -> Grid:
    """After the least change of the machines that makes the moves, and holds the other levers."""
    outputs, flows_mw = outputs_mw(grid), linearise(grid).steady["p"]
    lowered = [linearise(dispatched(grid, {name: mw - 10})).steady["p"] for name, mw in outputs.items()]
    wanted_mw = dict.fromkeys(levers, 0.0) | {
        move.channel: move.to_mw - move.from_mw for move in alarm.relief
    }
    rows = [grid.stations.index(channel.removesuffix(".p")) for channel in wanted_mw]
    shares = (flows_mw - np.array(lowered)).T[rows] / 10
    changes_mw = np.linalg.lstsq(shares, list(wanted_mw.values()), rcond=0.02)[0]
    return dispatched(grid, {name: outputs[name] + mw for name, mw in zip(outputs, changes_mw, strict=True)})


def learn(
    grid: Grid, rng: np.random.Generator, hours: float, unrelated: bool
) -> tuple[float | None, list[LearnedMode]]:
    """After how many hours any lever was first named, and what is known in the end."""
    simulation = DispatchedSimulation(grid, seed=int(rng.integers(2**32)), **MEASURED)
    plan, drift_pct, first_h = dispatches(grid, rng), rng.normal(), None

    def redispatch() -> None:
        nonlocal drift_pct
        drift_pct = 0.9 * drift_pct + 0.44 * rng.normal()
        simulation.dispatch(next(plan), 8 + drift_pct if unrelated else None)

    learned: list[LearnedMode] = []
    for lessons in study(simulation, hours, redispatch):
        learned = [subject.learned for subject in lessons.subjects if subject.learned]
        first_h = first_h or (simulation.elapsed_s / 3600 if learned else None)
    return first_h, learned


def closed_loop(seed: int, hours: float) -> Trial:
    rng = np.random.default_rng([seed, 0])
    grid = healthy_grid(rng)
    first_h, learned = learn(grid, rng, hours, unrelated=False)
    simulation = DispatchedSimulation(grid, seed=seed, **MEASURED)
    monitor = Monitor(ZoneSettings(learned_modes=learned), phasors=False)
    monitor.feed(simulation.record(300))
    simulation.dispatch(overload(grid, rng))
    for block in simulation.blocks(PATIENCE_S, READING_S):
        has_read = any(alarm.kind == "low_damping" for alarm in monitor.alarms)
        reports = [message for message in monitor.feed(block) if message.type == "modes"]
        if has_read and (alarm := next((own for own in monitor.alarms if own.kind == "low_damping"), None)):
            levers = [
                lever.channel for mode in reports[-1].modes if mode.id == alarm.mode for lever in mode.levers
            ]
            try:
                after_pct = true_pct(followed(simulation.grid, alarm, levers)) if alarm.relief else np.nan
            except InputError:  # a dispatch that the grid cannot carry is worse than any
                after_pct = -100.0
            return Trial(first_h, alarm, true_pct(simulation.grid), after_pct)
    return Trial(first_h)


def rows(grids: int = GRIDS, hours: float = HOURS, seed: int = 0) -> Iterator[tuple[str, str]]:
    seeds = range(1000 * seed, 1000 * seed + grids)
    trials = [closed_loop(own, hours) for own in seeds]
    first_h = [trial.first_lever_h for trial in trials if trial.first_lever_h]
    yield f"grids with a lever within {hours:g} h", f"{len(first_h)} of {grids}"
    yield (
        "hours to the first lever: median, 9 in 10",
        "{:.1f}, {:.1f}".format(*np.percentile(first_h, [50, 90])),
    )
    alarmed = [trial for trial in trials if trial.alarm]
    advised = [trial for trial in alarmed if trial.alarm and trial.alarm.relief]
    blamed = sum("the flows are not the" in trial.alarm.text for trial in alarmed if trial.alarm)
    yield "overloads with an alarm, and with a move", f"{len(alarmed)}, {len(advised)}"
    yield "overloads that were blamed on something else", str(blamed)
    after_pct = np.array([trial.after_pct for trial in advised])
    yield "moves that bring the mode over its level", f"{(after_pct > WARNING_PCT).sum()} of {len(advised)}"
    yield "moves that make it worse", str(sum(trial.after_pct < trial.before_pct for trial in advised))
    yield (
        "damping after the move: least, median, most",
        "{:.1f}, {:.1f}, {:.1f} %".format(*np.percentile(after_pct, [0, 50, 100])),
    )
    rngs = [np.random.default_rng([own, 1]) for own in seeds[:UNRELATED_GRIDS]]
    named = sum(learn(healthy_grid(rng), rng, hours, unrelated=True)[0] is not None for rng in rngs)
    yield "grids with no lever that are ever given one", f"{named} of {len(rngs)}"


if __name__ == "__main__":
    threadpool_limits(1)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grids", type=int, default=GRIDS)
    parser.add_argument("--hours", type=float, default=HOURS)
    parser.add_argument("--seed", type=int, default=0)
    for title, figure in rows(**vars(parser.parse_args())):
        print(f"| {title} | {figure} |", flush=True)
