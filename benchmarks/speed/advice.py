"""What learning the levers costs in a zone of 250 PMUs with 1,000 flows, once its memory is full."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.speed.row import Row, best_s
from modewatch import Block, Monitor, ZoneSettings
from modewatch.advice.lessons import MOST_LESSONS, REFIT_SHARE
from modewatch.monitor.analysis import UPDATE_S
from modewatch_sim import Simulation, random_grid

STATIONS, LINES, WINDOW_S, TIMED_S = 250, 4, 600, 60


def with_lines(block: Block, rng: np.random.Generator) -> Block:
    """Each station's power leaves by four lines."""
    lines = [f"S{station}.line{line}.p" for station in range(STATIONS) for line in range(LINES)]
    powers = np.repeat(block.values[:, 1::2] / LINES, LINES, axis=1)
    values = np.hstack([block.values[:, ::2], powers + 0.1 * rng.normal(size=powers.shape)])
    return Block((*block.channels[::2], *lines), block.times, values, block.rate_hz)


def measure() -> Iterator[Row]:
    rng, monitor, settings = np.random.default_rng(0), Monitor(phasors=False), ZoneSettings()
    simulation = Simulation(random_grid(STATIONS, modes=5), quantities=("freq", "p"))
    monitor.feed(with_lines(simulation.record(WINDOW_S + 30), rng))
    block, start = with_lines(simulation.record(TIMED_S), rng), time.process_time()
    monitor.feed(block)
    engine_s, before = (time.process_time() - start) * WINDOW_S / TIMED_S, len(monitor.save())

    analysis = monitor._state.analysis
    adviser, lessons, modes = analysis.adviser, monitor.lessons, analysis.watch.modes
    flows = adviser.flows

    def add() -> None:
        """Each mode has three levers of its own."""
        flows_mw = 80 * rng.normal(size=len(flows.names))
        damping_pct = {
            mode.id: 8 + flows_mw[3 * at : 3 * at + 3].sum() / 100 + 0.7 * rng.normal()
            for at, mode in enumerate(modes)
        }
        ends = WINDOW_S * (1.0 + lessons.numbers.max(initial=0))
        lessons.add(ends, WINDOW_S, flows.names, flows_mw, {mode.id: mode for mode in modes}, damping_pct)

    for _ in range(MOST_LESSONS):
        add()
    add_s = best_s(add)
    fits_s = sum(best_s(lambda own=own: lessons.fit(own), rounds=1) for own in lessons.subjects)
    take_s = best_s(lambda: flows.take(analysis.buffers, np.ones(len(analysis.buffers.levels)), WINDOW_S), 20)
    describe_s = best_s(lambda: adviser.nearing(adviser.describe(modes, settings), settings), 20)
    own_s = (
        add_s + fits_s / (REFIT_SHARE * MOST_LESSONS) + WINDOW_S * take_s + WINDOW_S / UPDATE_S * describe_s
    )
    grown_mb = (len(monitor.save()) - before + flows.slots.nbytes) / 1e6
    yield Row(
        f"learning levers: {STATIONS} PMUs, {len(flows.names):,} flows, {len(modes)} modes",
        "the whole engine",
        f"{own_s:.2f} s a window",
        f"{engine_s:.1f} s",
        f"{100 * own_s / engine_s:.1f} % of the time, and {grown_mb:.1f} MB of the saved state",
    )
