"""PMUs of one zone, each on a connection of its own: `python -m benchmarks.speed.connections`."""

import sys

from benchmarks.latency import RATE_HZ, Load
from benchmarks.speed.live import bare_s
from benchmarks.speed.plant import Plant
from benchmarks.speed.row import Row

PAST_S, SECONDS = 130, 20  # by then there are modes, and so phasors


def measure(counts: tuple[int, ...] = (100, 500)) -> list[Row]:
    rows = []
    for pmus in counts:
        with Load(1, pmus, PAST_S + SECONDS, links=pmus) as load:
            with Plant(load) as plant:
                plant.fill(PAST_S)
                played = plant.play(SECONDS, together=True)
            floor_s = bare_s(load)
        frame_s = played.cores / (pmus * RATE_HZ)
        rows.append(
            Row(
                f"{pmus} connections of one PMU each, at {RATE_HZ} a second: all processes, for a frame",
                "only receiving it and checking its sum",
                f"{frame_s * 1e6:.1f} µs",
                f"{floor_s * 1e6:.1f} µs",
                f"{played.cores:.0%} of a core; {played.delays.lost}",
            )
        )
    return rows


if __name__ == "__main__":
    for row in measure(tuple(map(int, sys.argv[1:])) or (100, 500)):
        print(" | ".join(row))
