"""A script that ties a command to its parent's life: `child_supervisor.py SCRATCH COMMAND...`.

Standard input tells it to send the command SIGHUP, or to stop it. When that closes instead, the parent
has died, and its scratch folder goes too. Nothing of the package is imported, so that this stays small.
"""

import os
import shutil
import signal
import subprocess
import sys
import threading

STOP, RELOAD = b"\n", b"r"
PATIENCE_S = 2.0


def keep(scratch: str, command: list[str]) -> None:
    child = subprocess.Popen(command, stdin=subprocess.DEVNULL)
    orphaned = threading.Event()

    def stop_when_told() -> None:
        while (order := os.read(0, 1)) == RELOAD:
            child.send_signal(signal.SIGHUP)
        if not order:
            orphaned.set()
        child.terminate()
        try:
            child.wait(PATIENCE_S)
        except subprocess.TimeoutExpired:
            child.kill()

    threading.Thread(target=stop_when_told, daemon=True).start()
    child.wait()
    if orphaned.is_set():
        shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    keep(sys.argv[1], sys.argv[2:])
