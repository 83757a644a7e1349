"""The files of saved samples: plain CSV, gzipped, which `replay` reads.

An incident's file grows by whole gzip members. A restart or a change of the zone's channels begins
its next part. Releases before this one saved a file for each alarm, and those are still found.
"""

import gzip
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from pathlib import Path

from modewatch.model.block import Block, join
from modewatch.model.messages import Alarm
from modewatch.model.settings.service import StorageSettings
from modewatch.storage.files import file_name

SUFFIX = ".csv.gz"
INCIDENT_SHARE = 0.5  # of the limit, so that one endless incident does not push out all the others
MEMBER_CHUNKS = 32  # of RecentSamples: 4 MB of samples are turned into text at a time


def incident_files(folder: Path, zone: str, incident: str) -> list[Path]:
    """The parts that are kept, oldest first."""
    parts = (folder / "samples" / file_name(zone)).glob(f"{file_name(incident)}.[0-9]*{SUFFIX}")
    return sorted((path for path in parts if path.suffixes[0][1:].isdecimal()), key=_number)


def alarm_file(folder: Path, alarm: Alarm) -> Path:
    """Where earlier releases saved the samples around the transition that raised an alarm."""
    return folder / "samples" / file_name(alarm.zone) / f"{file_name(alarm.id)}-{alarm.sequence}{SUFFIX}"


def _number(part: Path) -> int:
    return int(part.suffixes[0][1:])


class IncidentFile:
    """Every call blocks, so keep them off the event loop."""

    def __init__(self, settings: StorageSettings, zone: str, incident: str) -> None:
        self._settings, self._zone, self._incident = settings, zone, incident
        self._path: Path | None = None
        self._channels: tuple[str, ...] = ()
        self._bytes: int | None = None

    @property
    def is_full(self) -> bool:
        return (self._bytes or 0) >= INCIDENT_SHARE * self._settings.samples_limit_mb * 1e6

    def append(self, blocks: Sequence[Block]) -> None:
        """Takes nothing once it is full, and then frees the room that it has taken from older files."""
        if self._bytes is None:
            self._bytes = sum(part.stat().st_size for part in self._parts())
        for _, run in groupby(blocks, key=lambda block: block.channels):
            alike = list(run)
            for start in range(0, len(alike), MEMBER_CHUNKS):
                if not self.is_full:
                    self._bytes += self._write_member(join(alike[start : start + MEMBER_CHUNKS]))
        for expired in _expired(self._settings):
            expired.unlink(missing_ok=True)

    def _parts(self) -> list[Path]:
        return incident_files(self._settings.folder, self._zone, self._incident)

    def _write_member(self, block: Block) -> int:
        from modewatch.recordings.plain import csv_header, csv_lines  # its CSV library would slow the start

        text = csv_lines(block)
        if self._path is None or block.channels != self._channels or not self._path.exists():
            name = f"{file_name(self._incident)}.{1 + max(map(_number, self._parts()), default=0)}{SUFFIX}"
            self._path = self._settings.folder / "samples" / file_name(self._zone) / name
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._channels, text = block.channels, csv_header(block.channels) + text
        member = gzip.compress(text, compresslevel=3)
        _append_whole(self._path, member)
        return len(member)


def _append_whole(path: Path, member: bytes) -> None:
    """Half a member, as a full disk leaves it, would hide all that follow."""
    size = path.stat().st_size if path.exists() else 0
    try:
        with path.open("ab") as file:
            file.write(member)
    except OSError:
        with suppress(OSError):
            os.truncate(path, size) if size else path.unlink()
        raise


def _expired(settings: StorageSettings) -> Iterator[Path]:
    """Files that are older than history, or past the limit. The newest stays, however large."""
    files = []
    for path in (settings.folder / "samples").glob("*/*"):
        with suppress(FileNotFoundError):  # a user has moved it away, which is no failure of the disk
            files.append((path.stat(), path))
    files.sort(key=lambda file: -file[0].st_mtime)
    room_bytes = settings.samples_limit_mb * 1e6
    for index, (stat, path) in enumerate(files):
        room_bytes -= stat.st_size
        if index and (room_bytes < 0 or time.time() - stat.st_mtime > settings.history_days * 86_400):
            yield path
