"""python -m benchmarks.control [PLOT.png]"""

import asyncio
import sys

from matplotlib.figure import Figure

from benchmarks.control.nonlinear import NonlinearGrid
from benchmarks.control.trial import Trial, run_trial
from examples.pod.controller import command_mw
from modewatch_sim.control.bench import weak_grid

SECONDS = 75  # three strikes of the brake
CUT_S = (37.0, 55.0)  # in the middle of the second swing


async def measure() -> dict[str, Trial]:
    return {
        "no controller": await run_trial(weak_grid(), lambda feed: 0.0, SECONDS),
        "closed loop": await run_trial(weak_grid(), command_mw, SECONDS),
        "100 ms of added delay": await run_trial(weak_grid(), command_mw, SECONDS, delay_s=0.1),
        "feed cut from 37 to 55 s": await run_trial(weak_grid(), command_mw, SECONDS, cut_s=CUT_S),
        "tops, no controller": await run_trial(NonlinearGrid(), lambda feed: 0.0, SECONDS),
        "tops, closed loop": await run_trial(NonlinearGrid(), command_mw, SECONDS),
    }


def plot(trials: dict[str, Trial], path: str) -> None:
    figure = Figure(figsize=(10, 1.35 * len(trials)), layout="constrained")
    rows = figure.subplots(len(trials), 2, sharex=True, sharey="col")
    for (name, trial), (swing, battery) in zip(trials.items(), rows, strict=True):
        swing.plot(trial.times, [1000 * hz for hz in trial.swing_hz], color="#0072b2", linewidth=0.9)
        battery.plot(trial.times, trial.battery_mw, color="#d55e00", linewidth=0.9)
        swing.set_title(f"{name}: {dampings(trial)}", loc="left", fontsize=10)
        for axes in (swing, battery):
            axes.spines[["top", "right"]].set_visible(False)
            if "cut" in name:
                axes.axvspan(*CUT_S, color="#e7ebef")
        swing.set_ylabel("mode, mHz")
        battery.set_ylabel("battery, MW")
    figure.supxlabel("seconds", fontsize=10)
    figure.savefig(path, dpi=90)


def dampings(trial: Trial) -> str:
    return ", ".join(f"{verdict.damping_pct:.1f}" for verdict in trial.verdicts) + " %"


if __name__ == "__main__":
    trials = asyncio.run(measure())
    print("| case | damping after each strike | battery's peak |\n| --- | --- | --- |")
    for name, trial in trials.items():
        print(f"| {name} | {dampings(trial)} | {max(map(abs, trial.battery_mw)):.0f} MW |")
    if sys.argv[1:]:
        plot(trials, sys.argv[1])
