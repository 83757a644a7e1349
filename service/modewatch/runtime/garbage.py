"""When the interpreter may look through all its objects for garbage, which stops the phasors meanwhile.

With 5,000 PMUs that takes 90 ms. Python does it whenever enough objects have grown old, even if they have
been freed since, as every `modes` message is. Here it must also have something to gain.
"""

import gc
import sys
import time

GROWTH = 1.5  # of the objects in memory since the last full collection, after which another is allowed
LONGEST_S = 3600.0  # without one, since garbage may be a few objects with large arrays
NEVER = 2**30
OLDEST = 2  # the generation of a full collection


class FullCollections:
    """Is called around each collection."""

    def __init__(self) -> None:
        self._blocks, self._at_s = sys.getallocatedblocks(), time.monotonic()

    def __call__(self, phase: str, info: dict[str, int]) -> None:
        if phase == "start" or info["generation"] == 0:
            return
        blocks, now_s = sys.getallocatedblocks(), time.monotonic()
        if info["generation"] == OLDEST:
            self._blocks, self._at_s = blocks, now_s
        is_due = blocks > GROWTH * self._blocks or now_s - self._at_s > LONGEST_S
        young, middle, _ = gc.get_threshold()
        gc.set_threshold(young, middle, 1 if is_due else NEVER)


def ration_collections() -> None:
    gc.freeze()  # or each full collection also walks all that the libraries have loaded
    if not any(isinstance(callback, FullCollections) for callback in gc.callbacks):
        gc.callbacks.append(FullCollections())
