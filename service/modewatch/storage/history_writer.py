"""Takes messages to history on a thread, and holds them while the disk refuses."""

import asyncio
import logging
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeGuard

from modewatch.model.messages import Message, Modes, Ringdown
from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings.service import StorageSettings
from modewatch.storage.files import surviving_disk_errors
from modewatch.storage.history import Change, History, Stored

log = logging.getLogger(__name__)

RETRY_S = 1.0
PRUNE_EVERY_S = 600.0
MAX_WAITING_REPORTS = 200
MAX_WAITING_EVENTS = 100_000  # about 100 MB, and years of alarms
DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class HistoryFilter:
    """Tells which messages belong in history."""

    def __init__(self, modes_every_s: float) -> None:
        self._every_s = modes_every_s
        self._modes_times: dict[str, float] = {}

    def keeps(self, message: Message | Stored) -> TypeGuard[Stored]:
        if not isinstance(message, Modes):
            return isinstance(message, Stored)
        since_s = message.time - self._modes_times.get(message.zone, float("inf"))
        if 0 <= since_s < self._every_s - 1e-3:  # stamps are rounded
            return False
        self._modes_times[message.zone] = message.time
        return True


class HistoryWriter:
    """Estimates wait in a short queue, as they are large. All else waits in a long one."""

    def __init__(self, settings: StorageSettings, service: ServiceStatus) -> None:
        self.history = History(settings.folder)
        self._settings, self._service = settings, service
        self._events: list[Stored] = []
        self._reports: list[Modes | Ringdown] = []
        self._sent: list[Change] = []
        self._filter = HistoryFilter(settings.modes_every_s)
        self._news = asyncio.Event()
        self._settled = asyncio.Event()
        self._settled.set()
        self._lock = asyncio.Lock()
        self._thread = ThreadPoolExecutor(1, "history")
        self._pruned_s = -PRUNE_EVERY_S
        self._has_forgotten = False  # whether history lacks transitions for good, or could not be read

    @property
    def unwritten(self) -> int:
        """The messages that the disk has refused so far, which a crash would lose."""
        return len(self._events) + len(self._reports) if self._failing else 0

    def recall(self) -> tuple[list[Change], list[Change]]:
        """The last transition of each alarm and incident, and those that the broker lacks.

        A damaged file is set aside.
        """
        with surviving_disk_errors(self._service, "history"):
            try:
                self.history.create()
            except sqlite3.DatabaseError as error:
                self._replace_if_damaged(error)
        try:  # a disk that takes nothing may still be read
            return self.history.last_transitions(), self.history.unsent()
        except (OSError, sqlite3.Error) as error:
            log.warning("History cannot be read, so it is not known which alarms were in force: %s.", error)
            self._has_forgotten = True
            with suppress(OSError, sqlite3.Error):
                if isinstance(error, sqlite3.DatabaseError):
                    self._replace_if_damaged(error)
        return [], []

    def put(self, message: Message | Stored) -> None:
        if not self._filter.keeps(message):
            return
        if isinstance(message, Modes | Ringdown):
            self._append(self._reports, message, MAX_WAITING_REPORTS)
        else:
            self._append(self._events, message, MAX_WAITING_EVENTS)
            if not self._failing:
                self._settled.clear()

    def note_sent(self, change: Change) -> None:
        self._append(self._sent, change, MAX_WAITING_EVENTS)

    async def settled(self, timeout_s: float) -> None:
        """Until the transitions so far are written, or the attempt has failed."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._settled.wait(), timeout_s)

    async def unsent(self) -> list[Change] | None:
        """The transitions that the broker lacks, or None while history cannot tell."""
        await self.flush()
        async with self._lock:
            with suppress(OSError, sqlite3.Error):
                unsent = await asyncio.wrap_future(self._thread.submit(self.history.unsent))
                unwritten = [event for event in self._events if isinstance(event, Change)]
                return None if self._sent else unsent + unwritten
        return None

    async def run(self) -> None:
        while True:
            await self._news.wait()
            await self.flush()
            if self._failing:
                await asyncio.sleep(RETRY_S)
                self._news.set()

    async def flush(self) -> None:
        """One attempt to write all that waits."""
        async with self._lock:
            self._news.clear()
            events, reports, sent = self._events[:], self._reports[:], self._sent[:]
            if not (events or reports or sent or self._failing):
                return
            with surviving_disk_errors(self._service, "history"):
                await asyncio.wrap_future(self._thread.submit(self._write, [*events, *reports], sent))
                del self._events[: len(events)], self._reports[: len(reports)], self._sent[: len(sent)]
            if self._failing or not self._events:
                self._settled.set()

    async def write(self, messages: list[Stored]) -> bool:
        """One attempt, past the queues, for messages that another has sent. False if the disk refuses."""
        sent = [message for message in messages if isinstance(message, Change)]
        with surviving_disk_errors(self._service, "history"):
            await asyncio.wrap_future(self._thread.submit(self._write, messages, sent))
        return not self._failing

    @property
    def _failing(self) -> bool:
        return "history" in self._service.storage_errors

    def _write(self, messages: list[Stored], sent: list[Change]) -> None:
        try:
            self.history.add(messages, sent)
        except sqlite3.DatabaseError as error:
            self._replace_if_damaged(error)
            self.history.add(messages, sent)
        if time.monotonic() - self._pruned_s >= PRUNE_EVERY_S:
            self._pruned_s = time.monotonic()
            try:
                self.history.prune(self._settings.history_days, self._settings.modes_days)
            except sqlite3.Error as error:  # the messages are in, and must not be written again
                log.warning("Cannot delete old history: %s.", error)

    def _replace_if_damaged(self, error: sqlite3.DatabaseError) -> None:
        if getattr(error, "sqlite_errorcode", 0) & 0xFF not in DAMAGED:
            raise error
        self._has_forgotten = True
        log.warning("History is damaged (%s). It is kept as %s.", error, self.history.set_aside())
        self.history.create()

    def _append(self, queue: list, message: Stored, limit: int) -> None:
        if len(queue) < limit:
            queue.append(message)
        else:
            self._service.dropped["history"] += 1
            self._has_forgotten |= queue is self._events
        self._news.set()
