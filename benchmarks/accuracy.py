"""Accuracy, false alarms and delays on random physical grids: `python -m benchmarks.accuracy [SEED]`.

Beside the monitor run two textbook methods, each with a bare threshold on its damping.
"""

import sys
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import butter, sosfilt
from threadpoolctl import threadpool_limits

from benchmarks import advice, bands
from modewatch import Block, Monitor
from modewatch.model.channels import matching
from modewatch_sim import Damping, Forcing, Simulation, faults, random_grid
from modewatch_sim.simulation import TrueMode

WINDOW_S, EVENT_S, AFTER_S, RUNS = 600, 900, 660, 20
WARNING_PCT, RATE_HZ, EVERY_S = 5, 5, 15
FAULTS = [faults.LostFrames(0.002), faults.Spikes(5e-5)]


class Output(NamedTuple):
    modes: dict[int, list[tuple[float, ...]]]
    """By time: frequency, damping, and the interval if there is one."""
    alarms: list[tuple[float, str, str | None]]
    """When each was raised, its kind, and the source that it names in the end."""
    notices: tuple[float, ...] = ()
    """When damping was seen to have fallen."""


def by_monitor(block: Block) -> Output:
    messages = Monitor(phasors=False).feed(block)
    reports, alarms = ([m for m in messages if m.type == kind] for kind in ("modes", "alarm"))
    modes = {
        round(r.time) - 1: [(m.frequency_hz, m.damping_pct, *m.damping_ci_pct) for m in r.modes]
        for r in reports
    }
    sources = {alarm.id: alarm.source for alarm in alarms}
    notices = tuple(m.time for m in messages if m.type == "notice" and m.kind == "damping_fell")
    return Output(modes, [(a.time, a.kind, sources[a.id]) for a in alarms if a.state == "raised"], notices)


def snapshot_dmd(window: np.ndarray) -> np.ndarray:
    """Ten shift-stacked snapshots, at rank 10."""
    stacks = sliding_window_view(window.ravel(), 10 * window.shape[1])[:: window.shape[1]]
    reduced = stacks @ np.linalg.eigh(stacks.T @ stacks)[1][:, -10:]
    return np.linalg.eigvals(np.linalg.lstsq(reduced[:-1], reduced[1:])[0])


def rls(window: np.ndarray) -> np.ndarray:
    """What RLS of order 20 with a memory of 300 s holds, on the channel that swings most."""
    rows = sliding_window_view(window[:, np.argmax(window.std(axis=0))], 21)[:, ::-1]
    rows = rows * np.exp(-np.arange(len(rows))[::-1, None] / RATE_HZ / WINDOW_S)
    return np.roots([1, *-np.linalg.lstsq(rows[:, 1:], rows[:, 0])[0]])


def thresholded(method: Callable[[np.ndarray], np.ndarray]) -> Callable[[Block], Output]:
    """It alarms when any pole from 0.1 to 1.5 Hz falls under the level."""

    def run(block: Block) -> Output:
        values = block.values[:, matching(block.channels, ["*.freq"])]
        passed = sosfilt(butter(2, [0.1, 2], "bandpass", fs=10, output="sos"), values - values[0], axis=0)[
            ::2
        ]
        output, low = Output({}, []), False
        for time in range(WINDOW_S, len(passed) // RATE_HZ + 1, EVERY_S):
            s = np.log(method(passed[(time - WINDOW_S) * RATE_HZ : time * RATE_HZ]).astype(complex)) * RATE_HZ
            s = s[(s.imag > 2 * np.pi * 0.1) & (s.imag < 2 * np.pi * 1.5)]
            output.modes[time] = list(zip(s.imag / (2 * np.pi), -100 * s.real / np.abs(s), strict=True))
            was_low, low = low, any(damping < WARNING_PCT for _, damping in output.modes[time])
            if low and not was_low:
                output.alarms.append((time, "low_damping", None))
        return output

    return run


METHODS = {"modewatch": by_monitor, "snapshot DMD": thresholded(snapshot_dmd), "RLS": thresholded(rls)}
Trials = list[tuple[list[TrueMode], Output]]


def trials(seeds: range, seconds: int, events: Callable[[TrueMode], list]) -> dict[str, Trials]:
    found: dict[str, Trials] = {name: [] for name in METHODS}
    for seed in seeds:
        grid = random_grid(6, seed=seed)
        own = events(Simulation(grid).modes()[0])
        for name, method in METHODS.items():
            simulation = Simulation(grid, own, seed=seed, faults=FAULTS if method is by_monitor else [])
            found[name].append((simulation.modes(seconds), method(simulation.record(seconds + 2))))
    return found


def nearest(output: Output, time: int, true: TrueMode) -> tuple[float, ...] | None:
    near = [m for m in output.modes[time] if abs(m[0] - true.frequency_hz) < 0.01 + 0.08 * true.frequency_hz]
    return min(near, key=lambda mode: abs(mode[0] - true.frequency_hz), default=None)


def accuracy(runs: Trials, least_pct: float, most_pct: float) -> str:
    pairs = [
        (true, nearest(output, time, true))
        for modes, output in runs
        for true in modes
        for time in range(WINDOW_S + 60, max(output.modes), WINDOW_S)
        if least_pct <= true.damping_pct < most_pct
    ]
    found = [(true, mode) for true, mode in pairs if mode]
    errors = np.array([mode[1] - true.damping_pct for true, mode in found])
    bounds = np.array(
        [10 * np.sqrt(t.damping_pct / (2 * np.pi * t.frequency_hz * WINDOW_S)) for t, _ in found]
    )
    covered = [mode[2] <= true.damping_pct <= mode[3] for true, mode in found if len(mode) > 2]
    text = f"{np.sqrt(np.mean((errors / bounds) ** 2)):.2f} × the bound, bias {errors.mean():+.1f}"
    return (
        text
        + f", {len(found) / len(pairs):.0%} found"
        + (f", {np.mean(covered):.0%} covered" if covered else "")
    )


def delays(runs: Trials, kind: str) -> str:
    """A run that was in alarm before the event does not count."""
    calm = [output for _, output in runs if all(time > EVENT_S for time, *_ in output.alarms)]
    times = [
        min((t for t, own, _ in output.alarms if own == kind), default=np.inf) - EVENT_S for output in calm
    ]
    if not np.isfinite(times).any():
        return "never" if calm else "already in alarm"
    called = [time for time in times if np.isfinite(time)]
    return f"median {np.median(times):.0f} s, longest {max(called):.0f} s, {len(called)} of {len(calm)}"


def notice_delays(runs: Trials) -> str:
    times = [min((t for t in output.notices if t > EVENT_S), default=np.inf) - EVENT_S for _, output in runs]
    seen = np.isfinite(times).sum()
    return f"median {np.median(times):.0f} s, {seen} of {len(runs)}" if seen else "none"


def having(runs: Trials, kind: str) -> str:
    return f"{sum(any(own == kind for _, own, _ in output.alarms) for _, output in runs)} of {len(runs)}"


def sources(runs: Trials) -> str:
    named = [
        source for _, output in runs for _, kind, source in output.alarms if kind == "forced_oscillation"
    ]
    right, unknown = named.count("S1"), named.count(None)
    return f"{right} right, {unknown} null, {len(named) - right - unknown} wrong" if named else "none"


def damping_error(runs: Trials) -> str:
    modes = [(true, nearest(output, EVENT_S + AFTER_S, true)) for (true, *_), output in runs]
    errors = [abs(mode[1] - true.damping_pct) if mode else np.inf for true, mode in modes]
    return f"{np.median(errors):.1f} points"


def rows(seed: int) -> Iterator[tuple[str, dict[str, Trials], Callable[[Trials], str]]]:
    first, seconds = 1000 * seed, EVENT_S + AFTER_S
    healthy = trials(range(first, first + 24), 3600, lambda mode: [])
    weak = trials(
        range(first + 100, first + 108),
        3600,
        lambda mode: [Damping(d, mode=i) for i, d in enumerate((2, 3, 4))],
    )
    yield "damping error, modes of 2 to 4 %", weak, lambda runs: accuracy(runs, 0, 5)
    yield "damping error, modes of 5 to 12 %", healthy, lambda runs: accuracy(runs, 5, 12)
    yield "damping error, modes of 12 to 20 %", healthy, lambda runs: accuracy(runs, 12, 20)
    yield (
        "alarms in 24 healthy hours",
        healthy,
        lambda runs: str(sum(len(output.alarms) for _, output in runs)),
    )
    yield "notices in those hours", healthy, lambda runs: str(sum(len(output.notices) for _, output in runs))
    yield "weak grids called forced", weak, lambda runs: having(runs, "forced_oscillation")
    drops = trials(
        range(first + 200, first + 200 + RUNS), seconds, lambda mode: [Damping(1.5, start_s=EVENT_S)]
    )
    yield "notice after a drop to 1.5 %", drops, notice_delays
    yield "warning after a drop to 1.5 %", drops, lambda runs: delays(runs, "low_damping")
    yield "drops called forced", drops, lambda runs: having(runs, "forced_oscillation")
    forced = trials(
        range(first + 300, first + 300 + RUNS),
        seconds,
        lambda mode: [Forcing("S1", mode.frequency_hz, 10, start_s=EVENT_S, drift=0.003)],
    )
    yield "forcing on top of a mode, first alarm", forced, lambda runs: delays(runs, "high_amplitude")
    yield "forcing on top of a mode called", forced, lambda runs: delays(runs, "forced_oscillation")
    yield "its source", forced, sources
    yield "forcing called low damping", forced, lambda runs: having(runs, "low_damping")
    yield "damping error under the forcing", forced, damping_error


if __name__ == "__main__":
    threadpool_limits(1)
    print("| |", " | ".join(METHODS), "|\n|", "--- | " * (len(METHODS) + 1))
    seed = int(sys.argv[1]) if sys.argv[1:] else 0
    for title, found, judge in rows(seed):
        print(f"| {title} |", " | ".join(judge(runs) for runs in found.values()), "|", flush=True)
    print()
    bands.measure(seed)
    print("\n| following the advice | |\n| --- | --- |")
    for title, figure in advice.rows(seed=seed):
        print(f"| {title} | {figure} |", flush=True)
