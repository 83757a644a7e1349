"""A zone's saved state, for a warm restart: a line of JSON, then the engine's own bytes."""

import json
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from modewatch.model.errors import InputError
from modewatch.model.messages import Status
from modewatch.model.service_status import ServiceStatus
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

    @classmethod
    def read(cls, path: Path) -> "SavedZone | None":
        """Raises InputError if there is a state and it cannot be used."""
        try:
            return cls.unpack(path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, InputError) as error:
            raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from None

    def write(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_whole(path, self.parts())


class SaveOutcome(NamedTuple):
    """All is empty if the state was never made."""

    size: int = 0
    problem: str = ""
    """Why its file could not be written."""
    packed: bytes = b""
    """The state itself, for a store that has no file."""


def _checksum(status: str, engine: bytes) -> int:
    return zlib.crc32(engine, zlib.crc32(status.encode()))


class StateFiles:
    """One file a zone, which its analysis reads and writes. This says where, and keeps the saves apart."""

    def __init__(self, folder: Path, service: ServiceStatus) -> None:
        self._folder, self._service = folder / "state", service
        self._under_way = 0
        self._sizes: dict[str, int] = {}

    @property
    def is_busy(self) -> bool:
        return self._under_way > 0

    @property
    def least_every_s(self) -> float:
        return sum(self._sizes.values()) / ROUTINE_BYTES_PER_S

    def path(self, zone: str) -> Path:
        return self._folder / f"{file_name(zone)}.state"

    def packed(self, zone: str) -> bytes:
        return b""

    def begin(self, zone: str) -> Callable[[SaveOutcome], None]:
        self._under_way += 1
        return partial(self._end, zone)

    def _end(self, zone: str, outcome: SaveOutcome) -> None:
        self._under_way -= 1
        if outcome.size:
            self._sizes[zone] = outcome.size
            with surviving_disk_errors(self._service, "state"):
                if outcome.problem:
                    raise OSError(outcome.problem)
