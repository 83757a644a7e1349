"""Many files against the same data in one: `python -m benchmarks.survey_files [HOURS]`."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from modewatch.monitor.monitor import warm_up
from modewatch.recordings.plain import write_csv
from modewatch_sim import Forcing, Simulation, two_area

COUNTS = (1, 100)
# In a process of its own, so that the peak of memory is this survey's.
MEASURE = """
import resource, subprocess, sys, time
started_s = time.perf_counter()
subprocess.run([sys.executable, "-m", "modewatch", *sys.argv[1:]], check=True, capture_output=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print([time.perf_counter() - started_s, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024])
"""


def surveyed(folder: Path, files: int, hours: float) -> list[float]:
    """Wall seconds, CPU seconds, the largest process's MB, and the incidents."""
    forcing = Forcing("G1", 1.6, start_s=hours * 1800 - 600, stop_s=hours * 1800 + 600)
    simulation = Simulation(two_area(), [forcing], start_time=1.7e9)
    (archive := folder / "archive").mkdir()
    for number in range(files):
        write_csv(archive / f"{number}.csv", simulation.blocks(hours * 3600 / files, block_s=200))
    command = [sys.executable, "-c", MEASURE, "survey", archive, "--out", folder / "out", "--workers", "1"]
    figures = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    return [*figures, (folder / "out/incidents.jsonl").read_text().count("\n")]


def main(hours: float = 24) -> None:
    warm_up()
    print("| files | wall (s) | CPU (s) | CPU against one file | largest process (MB) | incidents |")
    print("| --- " * 6 + "|")
    first_s = 0.0
    for files in COUNTS:
        with tempfile.TemporaryDirectory() as scratch:
            wall_s, cpu_s, megabytes, incidents = surveyed(Path(scratch), files, hours)
        first_s = first_s or cpu_s
        row = files, f"{wall_s:.0f}", f"{cpu_s:.1f}", f"{cpu_s / first_s:.2f}", f"{megabytes:.0f}", incidents
        print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
