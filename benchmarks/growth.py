"""How the engine's cost grows with the PMUs, and its memory with time: `python -m benchmarks.growth`."""

import time

import psutil
from threadpoolctl import threadpool_limits

from modewatch import Monitor
from modewatch.monitor.monitor import warm_up
from modewatch_sim import Forcing, Pulse, Simulation, random_grid

PAST_S, TIMED_S = 600, 600  # the timed part holds one renewal of the components


def cost_ms(pmus: int, zones: int) -> float:
    """Of CPU for each second of data, with full windows and phasors. Each PMU has five channels."""
    total_s = 0.0
    for zone in range(zones):
        simulation, monitor = (
            Simulation(random_grid(pmus // zones, seed=zone), seed=zone),
            Monitor(zone=str(zone)),
        )
        for block in simulation.blocks(PAST_S + TIMED_S, block_s=10):
            start = time.process_time()
            monitor.feed(block)
            total_s += (time.process_time() - start) * (block.times[0] >= PAST_S)
    return 1000 * total_s / TIMED_S


def memory_mb(hours: int = 24) -> dict[int, float]:
    """Of 10 PMUs, with a disturbance every hour and a spell of forcing every four."""
    spells = [
        Forcing("S1", 1.6, start_s=start, stop_s=start + 900) for start in range(1800, hours * 3600, 14400)
    ]
    simulation = Simulation(random_grid(10), [*spells, Pulse("S0", start_s=900, every_s=3600)])
    monitor, sizes = Monitor(), {}
    for hour in range(1, hours + 1):
        for _ in range(360):
            monitor.feed(simulation.step(100))
        sizes[hour] = psutil.Process().memory_info().rss / 1e6
    return sizes


if __name__ == "__main__":
    threadpool_limits(1)
    warm_up()
    sizes = memory_mb()
    print("Memory:", ", ".join(f"{sizes[hour]:.0f} MB after {hour} h" for hour in (1, 6, 12, 24)), flush=True)
    print("| PMUs | in one zone | in zones of 10 |\n| --- | --- | --- |")
    for pmus in (10, 100, 1000):
        print(f"| {pmus:,} | {cost_ms(pmus, 1):.1f} ms | {cost_ms(pmus, pmus // 10):.1f} ms |", flush=True)
