"""When a zone's state is saved. Its analysis process does the work."""

import asyncio
import random
import time
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from modewatch.model.messages import Status
from modewatch.model.settings.service import StorageSettings
from modewatch.runtime.analysis import wire
from modewatch.runtime.analysis.backlog import Errand, Journal
from modewatch.runtime.analysis.link import AnalysisLink
from modewatch.storage.state import SaveOutcome


class StateStore(Protocol):
    @property
    def is_busy(self) -> bool:
        """Zones then wait their turn, so that their states never pile up in memory."""

    @property
    def least_every_s(self) -> float:
        """Routine saves of large states come no more often than this, whatever the settings say."""

    def path(self, zone: str) -> Path | None:
        """The file that the analysis reads and writes, if there is one."""

    def packed(self, zone: str) -> bytes:
        """Or else the last state itself, if any."""

    def begin(self, zone: str) -> Callable[[SaveOutcome], None]:
        """A save is asked for. What this returns is called once, when it has ended."""


class Saving:
    """One save of a zone is under way at a time."""

    def __init__(
        self,
        zone: str,
        link: AnalysisLink,
        store: StateStore,
        settings: StorageSettings,
        status: Callable[[], Status | None],
    ) -> None:
        self._zone, self._link, self._store, self._status = zone, link, store, status
        self._every_s = settings.state_every_s
        self._due_s = time.monotonic() + self._every_s * random.uniform(0.5, 1)  # not all zones at once
        self._end: Callable[[SaveOutcome], None] | None = None
        self._has_ended = asyncio.Event()

    @property
    def every_s(self) -> float:
        return max(self._every_s, self._store.least_every_s)

    def soon(self) -> None:
        self._due_s = 0.0

    def begin_if_due(self) -> None:
        if time.monotonic() >= self._due_s and not (self._end or self._store.is_busy):
            # A file goes before the samples that wait, or a late zone would keep the others from saving.
            self._begin(first=self._store.path(self._zone) is not None)

    async def now(self) -> None:
        """After all the samples that wait."""
        while self._end:
            await self._has_ended.wait()
        self._begin(first=False)
        await self._has_ended.wait()

    def on_written(self, reply: wire.Reply) -> None:
        if not reply.problem:
            self._link.journal.forget_before()
        self._finish(SaveOutcome(reply.written or 0, reply.problem))

    def abandon(self) -> None:
        self._finish(SaveOutcome())

    def _begin(self, *, first: bool) -> None:
        self._due_s = time.monotonic() + self.every_s
        end = self._end = self._store.begin(self._zone)
        path = self._store.path(self._zone)
        self._has_ended.clear()

        def request() -> wire.Save | None:
            return wire.Save(path=path, status=self._status()) if self._end is end else None

        def made(reply: wire.Reply, packed: bytes) -> None:
            if reply.problem:
                self.abandon()
                return
            self._link.journal = Journal(reply.time, self._link.journal, self.every_s)
            if path is None:
                self._link.journal.forget_before()
                self._finish(SaveOutcome(len(packed), packed=packed))

        self._link.ask(Errand(request, made), first=first)

    def _finish(self, outcome: SaveOutcome) -> None:
        end, self._end = self._end, None
        if end:
            end(outcome)
            self._has_ended.set()
