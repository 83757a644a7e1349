"""The fast band and the governors'. `benchmarks.accuracy` ends with these, or they run alone."""

import sys
from collections.abc import Iterator

import numpy as np

from modewatch import Monitor
from modewatch.conditioning.buffers import FULL_S
from modewatch.model.messages import Alarm, Message
from modewatch_sim import Damping, Forcing, Simulation, two_area
from modewatch_sim.grids.special import island, with_inverter

RUNS, RATE_HZ, EVENT_S = 10, 30, 150
QUANTITIES = ("freq", "vm", "p")


def watched(simulation: Simulation, seconds: float) -> list[Message]:
    return Monitor(phasors=False).feed(simulation.record(seconds))


def raised(messages: list[Message], *kinds: str) -> list[Alarm]:
    alarms = [message for message in messages if message.type == "alarm" and message.state == "raised"]
    return [alarm for alarm in alarms if not kinds or alarm.kind in kinds]


def delays(runs: list[list[Message]], start_s: float, *kinds: str) -> str:
    times = np.array([min((a.time for a in raised(run, *kinds)), default=np.inf) - start_s for run in runs])
    called = times[np.isfinite(times)]
    longest_s = called.max(initial=0)
    return f"median {np.median(times):.0f} s, longest {longest_s:.0f} s, {len(called)} of {len(runs)}"


def having(runs: list[list[Message]], kind: str) -> str:
    return f"{sum(bool(raised(run, kind)) for run in runs)} of {len(runs)}"


def plant(rng: np.random.Generator, events: list) -> Simulation:
    grid = with_inverter(short_circuit_ratio=rng.uniform(2.7, 3.5))
    return Simulation(grid, events, rate_hz=RATE_HZ, quantities=QUANTITIES, seed=rng.integers(2**32))


def fast_band(rng: np.random.Generator) -> Iterator[tuple[str, str]]:
    errors, covered, asked, alarms, healthy_s = [], [], 0, 0, 720
    for _ in range(RUNS):
        simulation = plant(rng, [])
        true, messages = simulation.modes()[-1], watched(simulation, healthy_s)
        bound = 10 * np.sqrt(true.damping_pct / (2 * np.pi * true.frequency_hz * FULL_S))
        alarms += len(raised(messages))
        for report in [message for message in messages if message.type == "modes"][
            27::24
        ]:  # two minutes apart
            asked += 1
            for mode in report.modes:
                if abs(mode.frequency_hz / true.frequency_hz - 1) < 0.05:
                    errors.append((mode.damping_pct - true.damping_pct) / bound)
                    covered.append(mode.damping_ci_pct[0] <= true.damping_pct <= mode.damping_ci_pct[1])
    error = np.sqrt(np.mean(np.square(errors)))
    yield (
        "damping error of a converter's mode",
        f"{error:.2f} × the bound, {len(errors) / asked:.0%} found, {np.mean(covered):.0%} covered",
    )
    yield f"alarms in {RUNS * healthy_s / 3600:g} healthy hours", str(alarms)

    fastest = len(plant(rng, []).modes()) - 1
    runs = [
        watched(plant(rng, [Damping(0.5, start_s=EVENT_S, mode=fastest)]), 2 * EVENT_S) for _ in range(RUNS)
    ]
    yield "warning after a drop to 0.5 %", delays(runs, EVENT_S, "low_damping")
    yield "drops called forced", having(runs, "forced_oscillation")

    def forced(mw: float, seconds: float) -> list[list[Message]]:
        forces = [
            Forcing("WIND", rng.uniform(7, 14), mw, at="inverter", start_s=EVENT_S) for _ in range(RUNS)
        ]
        return [watched(plant(rng, [force]), EVENT_S + seconds) for force in forces]

    runs = forced(3, 90)
    yield "a force of 3 MW and 3 Mvar, first alarm", delays(runs, EVENT_S)
    yield "that force called", delays(runs, EVENT_S, "forced_oscillation")
    yield "that force called low damping", having(runs, "low_damping")
    yield "a burst of 20 MW and 20 Mvar, first alarm", delays(forced(20, 20), EVENT_S)


def governors_band(rng: np.random.Generator) -> Iterator[tuple[str, str]]:
    runs = [watched(Simulation(island(), seed=rng.integers(2**32)), 3600) for _ in range(2)]
    yield "alarms in 2 hours of an island's wander", str(sum(len(raised(run)) for run in runs))
    forces = [Forcing("G1", rng.uniform(0.02, 0.04), 100, start_s=300) for _ in range(RUNS)]
    simulations = [
        Simulation(two_area(), [force], quantities=("freq",), seed=rng.integers(2**32)) for force in forces
    ]
    yield "a turbine's swing of 100 MW, first alarm", delays([watched(own, 700) for own in simulations], 300)


def measure(seed: int) -> None:
    rng = np.random.default_rng(seed)
    print("| band | | |\n| --- | --- | --- |")
    for name, band in (("fast", fast_band), ("governors'", governors_band)):
        for title, figure in band(rng):
            print(f"| {name} | {title} | {figure} |", flush=True)


if __name__ == "__main__":
    measure(int(sys.argv[1]) if sys.argv[1:] else 0)
