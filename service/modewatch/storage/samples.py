"""The raw samples around each alarm, as plain CSV that `replay` reads."""

import asyncio
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from modewatch.model.block import Block
from modewatch.model.errors import InputError
from modewatch.model.messages import Alarm
from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings.service import StorageSettings
from modewatch.storage.background import give_way
from modewatch.storage.files import file_name, surviving_disk_errors

CHUNK_BYTES = 128 * 1024
MEMORY_BYTES = 256e6  # for all zones together; past it, files start later than asked
MAX_FILES_WAITING = 20
SILENT_S = 5.0  # after so long without samples, the rest of a file is no longer waited for


def samples_path(folder: Path, alarm: Alarm) -> Path:
    """Of the transition that raised an alarm."""
    return folder / "samples" / file_name(alarm.zone) / f"{file_name(alarm.id)}-{alarm.sequence}.csv.gz"


class RecentSamples:
    """A zone's last samples, in single precision as PMUs send them. A row once written never changes."""

    def __init__(self, span_s: float, limit_bytes: float) -> None:
        self._span_s = span_s
        self._chunks: deque[Block] = deque()
        self._open: Block | None = None
        self._filled = 0
        self.limit(limit_bytes)

    def limit(self, limit_bytes: float) -> None:
        self._chunks = deque(self._chunks, maxlen=max(2, int(limit_bytes / CHUNK_BYTES)))

    def add(self, block: Block) -> None:
        start = 0
        while start < len(block):
            chunk = self._room_for(block.channels)
            count = min(len(block) - start, len(chunk) - self._filled)
            rows = slice(self._filled, self._filled + count)
            part = block if count == len(block) else block.rows(slice(start, start + count))
            chunk.times[rows], chunk.values[rows] = part.times, part.values
            self._filled += count
            start += count

    def between(self, start: float, end: float) -> list[Block]:
        """Views, so this takes no time or memory."""
        chunks = [*self._chunks, *([self._open.rows(slice(self._filled))] if self._open else [])]
        inside = ((chunk, np.flatnonzero((chunk.times >= start) & (chunk.times <= end))) for chunk in chunks)
        return [chunk.rows(slice(rows[0], rows[-1] + 1)) for chunk, rows in inside if len(rows)]

    def _room_for(self, channels: tuple[str, ...]) -> Block:
        chunk = self._open
        if chunk is not None:
            if self._filled < len(chunk) and (chunk.channels is channels or chunk.channels == channels):
                return chunk
            self._chunks.append(chunk.rows(slice(self._filled)))
            # The lowest of several stamps, so that one wild stamp does not empty the buffer.
            oldest = min(one.times[-1] for one in list(self._chunks)[-2:]) - self._span_s
            while self._chunks[0].times[-1] < oldest:
                self._chunks.popleft()
        rows = max(1, CHUNK_BYTES // (4 * len(channels) + 8))
        self._open = Block(channels, np.empty(rows), np.empty((rows, len(channels)), np.float32))
        self._filled = 0
        return self._open


@dataclass
class _ZoneSamples:
    recent: RecentSamples
    unfinished: deque[Alarm] = field(default_factory=lambda: deque(maxlen=MAX_FILES_WAITING))
    fed_s: float = 0.0


class SampleFiles:
    """A file is written as its alarm is raised, and again once the samples after it have come."""

    def __init__(self, settings: StorageSettings, service: ServiceStatus) -> None:
        self._settings, self._service = settings, service
        self._zones: dict[str, _ZoneSamples] = {}
        self._waiting: dict[Path, list[Block]] = {}
        self._thread = ThreadPoolExecutor(1, "samples", give_way)
        self.follow_zones()

    def follow_zones(self) -> None:
        """Call it when the service's zones have changed."""
        settings = self._settings
        names = list(self._service.zones) if settings.samples_limit_mb else []
        for name in self._zones.keys() - set(names):
            for alarm in self._zones[name].unfinished:
                self._cut(alarm)
            del self._zones[name]
        span_s = settings.samples_before_s + settings.samples_after_s
        for name in names:
            share_bytes = MEMORY_BYTES / len(names)
            self._zones.setdefault(name, _ZoneSamples(RecentSamples(span_s, share_bytes))).recent.limit(
                share_bytes
            )

    def add(self, zone: str, block: Block | None, alarms: list[Alarm]) -> None:
        """A zone's new samples, and the transitions that they led to."""
        if (own := self._zones.get(zone)) is None:
            return
        if block:
            own.recent.add(block)
            own.fed_s = time.monotonic()
        for alarm in alarms:
            if alarm.state == "raised":
                self._cut(alarm)
                own.unfinished.append(alarm)
        after_s = self._settings.samples_after_s
        while own.unfinished and block and block.times[-1] >= own.unfinished[0].time + after_s:
            self._cut(own.unfinished.popleft())

    async def run(self) -> None:
        while True:
            await asyncio.sleep(0.5)
            await self.flush(SILENT_S + self._settings.samples_after_s)

    async def flush(self, silent_s: float = 0.0) -> None:
        """Write what waits, and finish the files of zones that have been silent for so long."""
        for zone in self._zones.values():
            while zone.unfinished and time.monotonic() - zone.fed_s >= silent_s:
                self._cut(zone.unfinished.popleft())
        while self._waiting:
            path, blocks = next(iter(self._waiting.items()))
            with surviving_disk_errors(self._service, "samples"):
                await asyncio.wrap_future(self._thread.submit(self._write, path, blocks))
            self._service.dropped["samples"] += "samples" in self._service.storage_errors
            if self._waiting[path] is blocks:
                del self._waiting[path]

    def _cut(self, alarm: Alarm) -> None:
        start, end = alarm.time - self._settings.samples_before_s, alarm.time + self._settings.samples_after_s
        path = samples_path(self._settings.folder, alarm)
        if len(self._waiting) >= MAX_FILES_WAITING + len(self._zones) and path not in self._waiting:
            self._service.dropped["samples"] += 1
        elif blocks := self._zones[alarm.zone].recent.between(start, end):
            self._waiting[path] = blocks

    def _write(self, path: Path, blocks: list[Block]) -> None:
        from modewatch.recordings.plain import write_csv  # its CSV library would slow the start

        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            write_csv(path, blocks, list(dict.fromkeys(name for block in blocks for name in block.channels)))
        except InputError as error:
            raise OSError(str(error).removesuffix(". Choose another place")) from None
        for expired in self._expired():
            expired.unlink(missing_ok=True)

    def _expired(self) -> Iterator[Path]:
        """Files that are older than history, or past the limit. The newest stays, however large."""
        files = []
        for path in (self._settings.folder / "samples").glob("*/*"):
            with suppress(FileNotFoundError):  # a user has moved it away, which is no failure of the disk
                files.append((path.stat(), path))
        files.sort(key=lambda file: -file[0].st_mtime)
        room_bytes = self._settings.samples_limit_mb * 1e6
        for index, (stat, path) in enumerate(files):
            room_bytes -= stat.st_size
            if index and (
                room_bytes < 0 or time.time() - stat.st_mtime > self._settings.history_days * 86_400
            ):
                yield path
