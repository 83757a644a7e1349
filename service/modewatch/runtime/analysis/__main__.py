"""An analysis process. `launching.start_process` gives it its arguments."""

import ctypes
import gc
import logging
import mmap
import os
import signal
import socket
import sys
import threading

from modewatch.storage.background import give_way

PR_SET_PDEATHSIG = 1


def outlive_nobody() -> None:
    os.read(0, 1)
    os._exit(0)


def main() -> None:
    # Ctrl-C and a stop reach a whole group of processes, and the service needs this one for its last save.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: None)  # unlike SIG_IGN, children do not inherit this
    threading.Thread(target=outlive_nobody, daemon=True).start()
    if sys.platform == "linux":  # this also ends a process that is frozen, or hangs in compiled code
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    start, (level, link, *memory) = sys.argv[1], map(int, sys.argv[2:])
    if start == "beside_phasors":
        give_way()
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("modewatch").setLevel(level)
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    gc.disable()  # imports leave no garbage, and looking for it makes them a fifth slower
    from modewatch.runtime.analysis.host import serve

    serve(
        socket.socket(fileno=link), mmap.mmap(memory[0], 0) if memory else None, is_awaited=start == "awaited"
    )
    os._exit(0)


if __name__ == "__main__":
    main()
