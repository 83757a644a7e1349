"""Replays a CSV file, and one ten times as long: `python -m benchmarks.long_files [HOURS]`."""

import subprocess
import sys
import tempfile
from pathlib import Path

from modewatch.monitor.monitor import warm_up
from modewatch.recordings.plain import write_csv
from modewatch_sim import Simulation, two_area

START_UP_S = 10  # of data: replaying so little is all start-up
# A child's peak memory starts at its parent's, so a small process stands between.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))
"""


def replay(path: Path, duration_s: float) -> tuple[float, float, float]:
    """The file's size in MB, the CPU seconds, and the peak memory in MB."""
    write_csv(path, Simulation(two_area()).blocks(duration_s, block_s=200))
    command = [sys.executable, "-c", MEASURE, sys.executable, "-m", "modewatch", "replay", str(path)]
    cpu_s, memory_mb = map(float, subprocess.run(command, check=True, capture_output=True).stdout.split())
    return path.stat().st_size / 1e6, cpu_s, memory_mb


def main(hours: float = 2) -> None:
    warm_up()
    with tempfile.TemporaryDirectory() as scratch:
        lengths_s = (START_UP_S, hours * 3600, hours * 36000)
        (_, start_up_s, _), short, long = (
            replay(Path(scratch, "in.csv"), length_s) for length_s in lengths_s
        )
    print(f"4 PMUs, 20 channels at 10 a second. Start-up takes {start_up_s:.1f} s.\n")
    print("| hours | file (MB) | CPU past start-up (s) | peak memory (MB) |\n| --- | --- | --- | --- |")
    for length_h, (size_mb, cpu_s, memory_mb) in ((hours, short), (10 * hours, long)):
        print(f"| {length_h:g} | {size_mb:.0f} | {cpu_s - start_up_s:.1f} | {memory_mb:.0f} |")
    time_ratio = (long[1] - start_up_s) / (short[1] - start_up_s)
    print(f"| ratio | {long[0] / short[0]:.1f} | {time_ratio:.1f} | {long[2] / short[2]:.2f} |")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
