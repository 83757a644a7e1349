"""The audit trail: who signed in, who may, and what was changed. It is kept in the history's file."""

import asyncio
import logging
import sqlite3
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, Field, JsonValue, ValidationError

from modewatch.model.errors import InputError
from modewatch.storage.history import AUDIT_TYPE, History
from modewatch.storage.ownership import give_to_owner_of

log = logging.getLogger(__name__)

MOST_UNWRITTEN = 1000  # entries that wait while the disk refuses. The log has them all

Event = Literal[
    "signed_in",
    "sign_in_failed",
    "signed_out",
    "operator_added",
    "operator_removed",
    "password_changed",
    "reloaded",
    "reload_refused",
    "restored",
]


class AuditEntry(BaseModel):
    """The stored format."""

    version: Literal[1] = 1
    at: float = Field(default_factory=lambda: round(time.time(), 3))
    """On the host's clock."""
    event: Event
    name: str | None = None
    """Whom it concerns."""
    origin: str | None = None
    """The client's address, or the host's user who ran the command."""
    text: str = ""
    changes: dict[str, tuple[JsonValue, JsonValue]] = {}
    """By setting, its old and its new value."""


class AuditTrail(History):
    """A disk that refuses stops nobody from signing in. The entry is logged, and written with the next."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self._unwritten: deque[AuditEntry] = deque(maxlen=MOST_UNWRITTEN)
        self._thread = ThreadPoolExecutor(1, "audit")

    async def record(self, entry: AuditEntry) -> None:
        """For the event loop. A client that hangs up cannot keep its entry out."""
        await asyncio.shield(asyncio.wrap_future(self._thread.submit(self.write, entry)))

    def write(self, entry: AuditEntry) -> None:
        self._unwritten.append(entry)
        rows = [(AUDIT_TYPE, waiting.at, waiting.model_dump_json()) for waiting in self._unwritten]
        try:
            self._make_file()
            with self._writing() as database:
                database.executemany(
                    "INSERT INTO messages (type, zone, time, stored_at, unsent, body) "
                    "VALUES (?1, '', ?2, ?2, 0, ?3)",
                    rows,
                )
        except (sqlite3.Error, OSError, InputError) as error:
            log.error("The audit trail in %s cannot take %s: %s.", self.path, entry.model_dump_json(), error)
        else:
            self._unwritten.clear()

    def entries(self, limit: int) -> list[AuditEntry]:
        """The newest `limit`, oldest first."""
        if not self.path.exists():
            return []
        newest = "SELECT body FROM messages WHERE type = ? ORDER BY time DESC, rowid DESC LIMIT ?"
        try:
            with self._reading() as database:
                rows = database.execute(newest, (AUDIT_TYPE, limit)) if self._version(database) else ()
                bodies = [body for (body,) in rows]
        except (sqlite3.Error, OSError) as error:
            raise InputError(f"{self.path} cannot be read: {error}. Check the file and its folder.") from None
        entries = []
        for body in reversed(bodies):
            try:
                entries.append(AuditEntry.model_validate_json(body))
            except ValidationError:
                log.warning("The audit trail in %s holds a damaged entry, which is left out.", self.path)
        return entries

    def _make_file(self) -> None:
        """If root adds an operator before the first start, the service must still be able to write it."""
        if not self.path.exists():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.touch()
            give_to_owner_of(self.path.parent, self.path)
