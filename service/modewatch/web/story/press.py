"""Has another process make a story's files, since plotting in this one would delay the phasors."""

import asyncio
import logging
import subprocess
import sys
from collections.abc import AsyncIterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

from pydantic import BaseModel

from modewatch.model.errors import InputError
from modewatch.model.settings.zone import ZoneSettings
from modewatch.storage.background import give_way

log = logging.getLogger(__name__)

REFUSED = 2  # the status with which the process gives a reason
LONGEST_S = 170.0
MOST_WAITING = 8

StoryFile = Literal["sections.json", "report.html", "samples.csv", "comtrade.zip"]


class Order(BaseModel):
    """What the other process is to make."""

    folder: Path
    incident: str
    what: StoryFile
    places: dict[str, tuple[float, float]]
    zones: dict[str, ZoneSettings]
    out: Path


class StoryPress:
    """Makes one file at a time."""

    def __init__(self, folder: Path, zones: Mapping[str, ZoneSettings]) -> None:
        self._folder, self._zones = folder, zones
        self._thread = ThreadPoolExecutor(1, "story", give_way)  # the process inherits its low priority
        self._process: subprocess.Popen[bytes] | None = None
        self._waiting = 0
        self._is_closed = False

    @asynccontextmanager
    async def made(
        self, incident: str, what: StoryFile, places: Mapping[str, tuple[float, float]]
    ) -> AsyncIterator[tuple[Path, str]]:
        """The file, for as long as the block lasts, and what it lacks. Raises InputError if there is none."""
        if self._waiting >= MOST_WAITING:
            raise InputError("too many stories are being drawn. Try again in a moment")
        self._waiting += 1
        try:
            with TemporaryDirectory(prefix="modewatch-story-", ignore_cleanup_errors=True) as scratch:
                out = Path(scratch, what)
                order = Order(
                    folder=self._folder,
                    incident=incident,
                    what=what,
                    places=dict(places),
                    zones=dict(self._zones),
                    out=out,
                )
                yield out, await asyncio.wrap_future(self._thread.submit(self._make, order))
        finally:
            self._waiting -= 1

    def close(self) -> None:
        self._is_closed = True
        self._thread.shutdown(wait=False, cancel_futures=True)
        if self._process:
            self._process.kill()

    def _make(self, order: Order) -> str:
        command, pipe = [sys.executable, "-P", "-m", __package__], subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe) as self._process:
            try:
                reason, trace = self._process.communicate(order.model_dump_json().encode(), LONGEST_S)
            except subprocess.TimeoutExpired:
                self._process.kill()
                raise InputError(
                    f"it took over {LONGEST_S:.0f} s to make. The host may be too busy"
                ) from None
        if self._process.returncode == REFUSED:
            raise InputError(reason.decode())
        if self._process.returncode and self._is_closed:
            raise InputError("the monitor is stopping")
        if self._process.returncode:
            log.error("The story of incident %r failed: %s", order.incident, trace.decode(errors="replace"))
            raise InputError("it could not be made. The monitor's log has the cause")
        return reason.decode()
