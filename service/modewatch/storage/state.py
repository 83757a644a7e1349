"""A zone's saved state, for a warm restart: a line of JSON, then the engine's own bytes."""

import asyncio
import json
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from modewatch.model.errors import InputError
from modewatch.model.messages import Status
from modewatch.model.service_status import ServiceStatus
from modewatch.storage.background import give_way
from modewatch.storage.files import file_name, replace_whole, surviving_disk_errors

VERSION = 1
ROUTINE_BYTES_PER_S = 4e6  # 5,000 PMUs every minute would be 14: a fifth of a core, and a terabyte a day


class SavedZone(NamedTuple):
    engine: bytes
    status: Status | None
    """The engine sends its status on change only, so a restart must remember it."""

    def parts(self) -> tuple[bytes, bytes]:
        """Not joined, since a copy of the engine's would take megabytes."""
        status = self.status.model_dump_json() if self.status else ""
        head = {"version": VERSION, "status": status, "crc32": _checksum(status, self.engine)}
        return json.dumps(head).encode() + b"\n", self.engine

    @classmethod
    def unpack(cls, data: bytes) -> "SavedZone":
        line, _, engine = data.partition(b"\n")
        try:
            head = json.loads(line)
            if head["version"] > VERSION:
                raise InputError(f"it is from a later release (format {head['version']})")
            if head["version"] == VERSION and head["crc32"] == _checksum(head["status"], engine):
                return cls(engine, Status.model_validate_json(head["status"]) if head["status"] else None)
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError):
            pass
        raise InputError("it is damaged")


Pending = Callable[[], SavedZone | None]
"""Waits until a state is made, so call it off the event loop. None if the engine could not make it."""


def _checksum(status: str, engine: bytes) -> int:
    return zlib.crc32(engine, zlib.crc32(status.encode()))


class StateFiles:
    """One file a zone. Only a zone's newest state waits to be written."""

    def __init__(self, folder: Path, service: ServiceStatus) -> None:
        self._folder, self._service = folder / "state", service
        self._waiting: dict[str, Pending] = {}
        self._sizes: dict[str, int] = {}
        self._news, self._flushing = asyncio.Event(), asyncio.Lock()
        self._thread = ThreadPoolExecutor(1, "state", give_way)

    @property
    def is_busy(self) -> bool:
        return bool(self._waiting)

    @property
    def least_every_s(self) -> float:
        return sum(self._sizes.copy().values()) / ROUTINE_BYTES_PER_S

    def load(self, zone: str) -> SavedZone | None:
        """Raises InputError if there is a state and it cannot be used."""
        try:
            pending = self._waiting.get(zone)
            return (pending and pending()) or SavedZone.unpack(self._path(zone).read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, InputError) as error:
            raise InputError(f"{self._path(zone)}: {getattr(error, 'strerror', error)}") from None

    def save(self, zone: str, state: Pending) -> None:
        self._waiting[zone] = state
        self._news.set()

    async def run(self) -> None:
        while True:
            await self._news.wait()
            await self.flush()

    async def flush(self) -> None:
        async with self._flushing:
            self._news.clear()
            for zone, state in list(self._waiting.items()):
                with surviving_disk_errors(self._service, "state"):
                    await asyncio.wrap_future(self._thread.submit(self._write, zone, state))
                if self._waiting.get(zone) is state:
                    del self._waiting[zone]

    def _write(self, zone: str, pending: Pending) -> None:
        if (state := pending()) is None:
            return
        self._sizes[zone] = len(state.engine)
        self._folder.mkdir(parents=True, exist_ok=True)
        replace_whole(self._path(zone), state.parts())

    def _path(self, zone: str) -> Path:
        return self._folder / f"{file_name(zone)}.state"
