"""Room that is set aside on the disk, for the transitions and actions that history refuses.

The file holds lines of JSON and then zeros. It is only written in place, which a full disk allows.
A file that is short of its size says that something was sent which it lacks: to shorten a file needs no room.
Every call blocks.
"""

import json
import logging
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from modewatch.model.errors import InputError
from modewatch.storage.history import STORED, Stored

log = logging.getLogger(__name__)

FILE_NAME = "reserve.jsonl"
VERSION = 1
HEAD = json.dumps({"version": VERSION}).encode() + b"\n"
SIZE_BYTES = 2**20  # over a thousand transitions


class Reserve:
    """Reads what the run before has left, and adds to it."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self.found: list[Stored] = []
        self.was_complete = True
        """Whether the run before stored all that it sent, here or in history."""
        self._used = self._written = len(HEAD)  # up to the last whole line, and up to the zeros
        try:
            self._read(self.path.read_bytes())
        except FileNotFoundError:
            pass
        except OSError:
            self.was_complete = False

    def set_aside(self, *, complete: bool) -> bool:
        """Takes the room, and notes whether all that was sent is stored. False if the disk refuses."""
        size = SIZE_BYTES if complete else SIZE_BYTES - 1
        try:
            self.path.touch()
            with self.path.open("r+b", buffering=0) as file:
                if (present := file.seek(0, os.SEEK_END)) > size:
                    file.truncate(size)
                elif present < size:
                    file.write((HEAD + bytes(size - len(HEAD)))[present:])
                os.fsync(file.fileno())
                return file.seek(0, os.SEEK_END) == size
        except OSError:
            return False

    def add(self, messages: Sequence[Stored]) -> int:
        """How many of the first it has taken."""
        lines, end = list[bytes](), self._used
        for message in messages:
            line = message.model_dump_json().encode() + b"\n"
            if (end := end + len(line)) >= SIZE_BYTES - 1:
                break
            lines.append(line)
        data = b"".join(lines)
        if not (data and self._overwrite(self._used, data + b"\0")):
            return 0
        self._used += len(data)
        return len(lines)

    def clear(self) -> None:
        """Once history has it all."""
        if self._written > len(HEAD) and self._overwrite(0, HEAD.ljust(self._written, b"\0")):
            self._used = self._written = len(HEAD)

    def _overwrite(self, start: int, data: bytes) -> bool:
        self._written = max(self._written, start + len(data))
        with suppress(OSError), self.path.open("r+b", buffering=0) as file:
            if file.seek(0, os.SEEK_END) >= start + len(data):
                file.seek(start)
                count = file.write(data)
                os.fsync(file.fileno())
                return count == len(data)
        return False

    def _read(self, data: bytes) -> None:
        self.was_complete = len(data) == SIZE_BYTES
        self._written = max(len(HEAD), len(data.rstrip(b"\0")))
        # What follows the last line's end was being written, and so has not been sent or answered.
        *lines, _ = data.partition(b"\0")[0].split(b"\n")
        self._used = max(len(HEAD), sum(len(line) + 1 for line in lines))
        try:
            if lines and (version := json.loads(lines[0])["version"]) > VERSION:
                raise InputError(
                    f"{self.path} is from a later release (format {version}). Upgrade modewatch."
                )
            for line in lines[1:]:
                self.found.append(STORED.validate_json(line))
        except InputError:
            raise
        except (ValueError, LookupError, TypeError):
            log.warning("%s is damaged, and only %d of its messages can be read.", self.path, len(self.found))
            self.was_complete = False
