"""Past alarms, modes and ringdowns, in SQLite. Every call blocks, so keep them off the event loop."""

import logging
import sqlite3
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from modewatch.model.errors import InputError
from modewatch.model.messages import MESSAGE, Alarm, Modes, Ringdown

log = logging.getLogger(__name__)

FILE_NAME = "history.sqlite"
VERSION = 1
DAY_S = 86_400

Stored = Alarm | Modes | Ringdown
StoredType = Literal["alarm", "modes", "ringdown"]
STORED_TYPES: dict[str, StoredType] = {"alarms": "alarm", "modes": "modes", "ringdowns": "ringdown"}

SCHEMA = f"""
PRAGMA auto_vacuum = FULL;
PRAGMA journal_mode = WAL;
BEGIN;
CREATE TABLE messages (
    type TEXT NOT NULL,
    zone TEXT NOT NULL,
    time REAL NOT NULL,       -- the data's clock
    stored_at REAL NOT NULL,  -- the host's clock, for retention
    alarm_id TEXT,
    sequence INTEGER,
    unsent INTEGER NOT NULL,  -- 1 for an alarm that the broker has not acknowledged
    body TEXT NOT NULL        -- the message as JSON
);
CREATE INDEX by_time ON messages (type, time);
CREATE INDEX by_age ON messages (type, stored_at);
CREATE UNIQUE INDEX transitions ON messages (zone, alarm_id, sequence) WHERE alarm_id IS NOT NULL;
PRAGMA user_version = {VERSION};
COMMIT;
"""
INSERT = """INSERT OR IGNORE INTO messages SELECT ?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8
    WHERE NOT EXISTS (SELECT 1 FROM messages WHERE type = ?1 AND time = ?3 AND zone = ?2 AND body = ?8)"""
LAST_TRANSITIONS = "SELECT max(rowid) FROM messages WHERE alarm_id IS NOT NULL GROUP BY zone, alarm_id"


class History:
    """Each call opens its own connection, so any thread or process may read while the service writes."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME

    def query(
        self,
        type: StoredType = "alarm",
        *,
        zone: str | None = None,
        start: float | None = None,
        end: float | None = None,
        limit: int = 1000,
    ) -> list[Stored]:
        """The newest `limit` messages between two times of the data's clock, oldest first."""
        return list(self.scan(type, zone=zone, start=start, end=end, limit=limit))

    def scan(
        self, type: StoredType, *, zone: str | None, start: float | None, end: float | None, limit: int | None
    ) -> Iterator[Stored]:
        """Like `query`, one message at a time."""
        filters = {"type = ?": type, "zone = ?": zone, "time >= ?": start, "time <= ?": end}
        filters = {test: value for test, value in filters.items() if value is not None}
        newest = f"SELECT rowid FROM messages WHERE {' AND '.join(filters)} ORDER BY time DESC, rowid DESC"
        where = f"rowid IN ({newest} LIMIT ?) ORDER BY time, rowid"
        try:
            yield from self._read(where, [*filters.values(), -1 if limit is None else limit])
        except sqlite3.Error as error:
            raise InputError(f"{self.path} cannot be read: {error}. Check the file and its folder.") from None

    def last_transitions(self) -> list[Alarm]:
        """The latest transition of every alarm."""
        return self._alarms(f"rowid IN ({LAST_TRANSITIONS}) ORDER BY rowid")

    def unsent(self) -> list[Alarm]:
        return self._alarms("type = 'alarm' AND unsent ORDER BY rowid")

    def create(self) -> None:
        """Make the file if it is not there. Raises sqlite3.DatabaseError if it is damaged."""
        with closing(sqlite3.connect(self.path)) as database:
            if self._version(database) == 0:
                database.executescript(SCHEMA)

    def set_aside(self) -> Path:
        """Rename a damaged file, with its journal, so that it can still be mended by hand."""
        kept = self.path.with_name(f"history-damaged-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}.sqlite")
        for suffix in ("-wal", "-shm", ""):
            with suppress(FileNotFoundError):
                Path(f"{self.path}{suffix}").replace(f"{kept}{suffix}")
        return kept

    def add(self, messages: Iterable[Stored], sent: Iterable[Alarm] = ()) -> None:
        """Store messages, and note the alarms that reached the broker. A repeat is ignored."""
        now = time.time()
        rows = [(m.type, m.zone, m.time, now, *_transition(m), m.model_dump_json()) for m in messages]
        with self._writing() as database:
            database.executemany(INSERT, rows)
            database.executemany(
                "UPDATE messages SET unsent = 0 WHERE zone = ? AND alarm_id = ? AND sequence = ?",
                [(alarm.zone, alarm.id, alarm.sequence) for alarm in sent],
            )

    def prune(self, history_days: float, modes_days: float) -> None:
        """Delete what is older. An alarm that is still in force keeps all its transitions."""
        in_force = f"""SELECT zone, alarm_id FROM messages
            WHERE rowid IN ({LAST_TRANSITIONS}) AND json_extract(body, '$.state') != 'cleared'"""
        with self._writing() as database:
            for type, days in ("alarm", history_days), ("ringdown", history_days), ("modes", modes_days):
                database.execute(
                    f"""DELETE FROM messages WHERE type = ? AND stored_at < ?
                    AND (alarm_id IS NULL OR (zone, alarm_id) NOT IN ({in_force}))""",
                    (type, time.time() - days * DAY_S),
                )

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        self.create()
        with closing(sqlite3.connect(self.path)) as database, database:
            yield database

    def _alarms(self, where: str) -> list[Alarm]:
        return [message for message in self._read(where, []) if isinstance(message, Alarm)]

    def _read(self, where: str, values: Sequence[object]) -> Iterator[Stored]:
        if not self.path.exists():
            return
        with closing(sqlite3.connect(f"{self.path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            if self._version(database):
                database.text_factory = bytes
                for (body,) in database.execute(f"SELECT body FROM messages WHERE {where}", values):
                    try:
                        yield MESSAGE.validate_json(body)  # type: ignore[misc]
                    except ValidationError:
                        log.warning("%s holds a damaged message, which is left out.", self.path)

    def _version(self, database: sqlite3.Connection) -> int:
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > VERSION:
            raise InputError(f"{self.path} is from a later release (format {version}). Upgrade modewatch.")
        return int(version)


def _transition(message: Stored) -> tuple[str | None, int | None, bool]:
    return (message.id, message.sequence, True) if isinstance(message, Alarm) else (None, None, False)
