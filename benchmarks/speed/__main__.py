"""The speed table: `python -m benchmarks.speed [PART]…`. It needs the `peers` extra, and a quiet machine."""

import os
import sys
from importlib import import_module

BESIDE_PEERS = ("decoding", "rrls", "modes", "hankel_dmd", "activity", "replay", "zone")
PARTS = (*BESIDE_PEERS, "advice", "phasor_path", "live", "connections", "c37118_output", "start", "install")

os.environ["OPENBLAS_NUM_THREADS"] = "1"
print("| work | beside | ours | theirs | result |\n| --- | --- | --- | --- | --- |")
for part in sys.argv[1:] or PARTS:
    for row in import_module(f"benchmarks.speed.{part}").measure():
        print("|", " | ".join(row), "|", flush=True)
