"""Threads whose work must not delay a phasor."""

import os
import sys
from contextlib import suppress

NICE = 7  # a fifth of the loop's share. With much less, the loop waits for their results on a busy host


def give_way() -> None:
    """Call it on the thread. A batch thread never takes a core from the loop on waking."""
    if sys.platform == "linux":  # elsewhere these would hold for the whole process
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
            os.nice(NICE)
