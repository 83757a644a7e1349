"""A script that ties a command to its parent's life: `child_supervisor.py SCRATCH COMMAND...`.

The command is stopped when anything comes on standard input. When that closes instead, the parent
has died, and its scratch folder goes too. Nothing of the package is imported, so that this stays small.
"""

import os
import shutil
import subprocess
import sys
import threading

STOP = b"\n"
PATIENCE_S = 2.0


def keep(scratch: str, command: list[str]) -> None:
    child = subprocess.Popen(command, stdin=subprocess.DEVNULL)
    orphaned = threading.Event()

    def stop_when_told() -> None:
        if not os.read(0, 1):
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
