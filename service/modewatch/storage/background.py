"""Threads whose work must not delay a phasor."""

import os
import sys
from contextlib import suppress

NICE = 7  # a fifth of the loop's share. With much less, the loop waits for their results on a busy host


def give_way() -> None:
    """Call it on the thread. A batch thread never takes a core from the loop on waking.

    It also keeps off the first core. Wherever the two share one, the system lets it in for milliseconds.
    """
    if sys.platform == "linux":  # elsewhere these would hold for the whole process
        with suppress(OSError):
            if os.sched_getscheduler(0) != os.SCHED_BATCH:  # or it has given way already
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
                os.nice(NICE)
                cores = sorted(os.sched_getaffinity(0))
                os.sched_setaffinity(0, cores[1:] or cores)
