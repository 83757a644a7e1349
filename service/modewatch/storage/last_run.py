"""What the next run must know of this one: when each zone last had samples, and what is lost.

The file is rewritten in place and never shrinks, so that a full disk still takes it.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from modewatch.storage.background import give_way

log = logging.getLogger(__name__)

FILE_NAME = "last-run.json"
EVERY_S = 1.0
PAGE_BYTES = 4096
UNSEEN_S = 60.0  # longer than a supervisor takes to restart a service that was killed


class RunRecord(BaseModel):
    """A run's last word."""

    version: Literal[1] = 1
    host_time: float = 0.0
    """When it was written."""
    last_seen: dict[str, float] = {}
    """By zone, the data's time of the newest sample."""
    unwritten: int = 0
    """Messages that history lacks, as the disk refused them."""
    unwritten_since: float | None = None
    """On the host's clock."""
    is_running: bool = False
    """False in the record of an orderly stop."""

    @property
    def may_have_gone_on(self) -> bool:
        """As it would have on a disk that had turned read-only, or after this copy of the folder was made."""
        return self.is_running and time.time() - self.host_time > UNSEEN_S

    def present(self, zone: str) -> float | None:
        """The data's time by now, if it has gone on at the pace of the host's."""
        seen = self.last_seen.get(zone)
        return None if seen is None else round(seen + max(0.0, time.time() - self.host_time), 3)


class LastRunFile:
    """Reads the record of the run before, and then keeps that of this one."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE_NAME
        self._thread = ThreadPoolExecutor(1, "last-run", give_way)
        self._written: RunRecord | None = None
        self.before = RunRecord()
        try:
            self.before = RunRecord.model_validate_json(self._path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValidationError):
            log.warning("%s cannot be read, so it is not known how the last run ended.", self._path)

    async def run(self, record: Callable[[], RunRecord]) -> None:
        while True:
            await self.write(record())
            await asyncio.sleep(EVERY_S)

    async def write(self, record: RunRecord) -> None:
        with suppress(OSError):  # history and the saved state report a disk that fails
            if record != self._written:
                stamped = record.model_copy(update={"host_time": time.time()})
                await asyncio.wrap_future(self._thread.submit(self._overwrite, stamped))
                self._written = record

    def _overwrite(self, record: RunRecord) -> None:
        data = record.model_dump_json().encode()
        self._path.touch()
        size = max(self._path.stat().st_size, (2 * len(data) // PAGE_BYTES + 1) * PAGE_BYTES)
        with self._path.open("r+b", buffering=0) as file:
            file.write(data.ljust(size))
