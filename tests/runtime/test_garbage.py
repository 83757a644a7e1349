import subprocess
import sys

PROGRAM = """
import gc, sys
from modewatch.runtime.garbage import ration_collections

kept = [[] for _ in range(100_000)]
ration_collections()
start, most, before = sys.getallocatedblocks(), 0, gc.get_stats()[2]["collections"]
for _ in range(200):
    message = [[] for _ in range(10_000)]  # it grows old before the next replaces it
    if {has_cycles}:
        message.append(message)
    most = max(most, sys.getallocatedblocks())
print(gc.get_stats()[2]["collections"] - before, most / start)
"""


def run(has_cycles):
    said = subprocess.check_output([sys.executable, "-c", PROGRAM.format(has_cycles=has_cycles)])
    return map(float, said.split())


def test_objects_that_free_themselves_cause_no_full_collection():
    collections, _ = run(has_cycles=False)
    assert collections == 0


def test_garbage_in_cycles_stays_bounded():
    collections, growth = run(has_cycles=True)
    assert collections > 0 and growth < 3
