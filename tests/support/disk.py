"""A small disk of its own for a service, which a test can fill. It outlives the service."""

import subprocess
from contextlib import suppress
from pathlib import Path

from tests.support.programs import lacking

SIZE_MB = 8


class SmallDisk:
    """It is mounted on `folder` for the commands that begin with `wrapper`. Others find it at `inside`."""

    def __init__(self, folder):
        self._folder = folder

    def __enter__(self):
        self._folder.mkdir()
        mounted = f'mount -t tmpfs -o size={SIZE_MB}m disk "$0" && echo && read end'
        command = ["unshare", "--user", "--map-root-user", "--mount", "sh", "-c", mounted, self._folder]
        self._holder = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        if not self._holder.stdout.readline():
            self.__exit__()
            lacking("needs user namespaces, to mount a small disk")
        pid = self._holder.pid
        self.wrapper = ["nsenter", "--user", "--mount", "--preserve-credentials", f"--target={pid}"]
        self.inside = Path(f"/proc/{pid}/root{self._folder}")
        return self

    def __exit__(self, *_):
        self._holder.communicate()

    def fill(self):
        with suppress(OSError), (self.inside / "filler").open("ab") as filler:
            filler.write(bytes((SIZE_MB + 1) * 2**20))

    def free(self):
        (self.inside / "filler").unlink(missing_ok=True)
