"""Two workers against one on a long survey: `python -m benchmarks.survey [HOURS]`."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from modewatch.monitor.monitor import warm_up
from modewatch.recordings.plain import write_csv
from modewatch_sim import Forcing, Simulation, two_area

FILES = 8


def write_archive(folder: Path, hours: float) -> None:
    """Half of the data is one recording that is split, with an alarm across its middle."""
    lengths_s = [hours * 1800, *[hours * 1800 / FILES] * FILES]
    for seed, length_s in enumerate(lengths_s):
        forcing = Forcing("G1", 1.6, start_s=length_s / 2 - 300, stop_s=length_s / 2 + 300)
        simulation = Simulation(two_area(), [forcing], seed=seed, start_time=1.7e9 + seed * 3e6)
        write_csv(folder / f"{seed}.csv", simulation.blocks(length_s, block_s=200))


def timed_survey(archive: Path, out: Path, workers: int, split_hours: float) -> tuple[float, float]:
    """Wall and CPU seconds of the whole command."""
    flags = ["--out", out, "--workers", workers, "--split-hours", split_hours]
    start_s, cpu_s = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [sys.executable, "-m", "modewatch", "survey", archive, *map(str, flags)]
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start_s, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu_s


def main(hours: float = 48) -> None:
    warm_up()
    with tempfile.TemporaryDirectory() as scratch:
        archive, outs = Path(scratch, "archive"), [Path(scratch, name) for name in ("one", "two")]
        archive.mkdir()
        write_archive(archive, hours)
        runs = [timed_survey(archive, out, workers, hours / 8) for workers, out in enumerate(outs, 1)]
        first, second = ((out / "alarms.jsonl").read_text() for out in outs)
    print(f"{hours:g} hours of 4 PMUs in {FILES + 1} files, start-up and report included\n")
    print("| workers | wall (s) | CPU (s) | times real time | against one |\n| --- | --- | --- | --- | --- |")
    for workers, (wall_s, cpu_s) in enumerate(runs, 1):
        speed, gain = hours * 3600 / wall_s, runs[0][0] / wall_s
        print(f"| {workers} | {wall_s:.0f} | {cpu_s:.0f} | {speed:,.0f} | {gain:.2f} |")
    verdict = "the same" if first == second else "NOT THE SAME"
    print(f"\nAlarm transitions: {first.count(chr(10))}, {verdict} in both.")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
