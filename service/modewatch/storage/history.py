"""Past messages, in SQLite. Every call blocks, so keep them off the event loop."""

import logging
import shutil
import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Literal, get_args

from pydantic import Field, TypeAdapter, ValidationError

from modewatch.model.errors import InputError
from modewatch.model.evidence import IncidentEvidence
from modewatch.model.messages import Action, Alarm, Incident, Modes, Notice, Ringdown
from modewatch.model.shortening import shortened

log = logging.getLogger(__name__)

FILE_NAME = "history.sqlite"
AUDIT_TYPE = "audit"  # rows that belong to no zone, and that only `modewatch audit` reads
DAY_S = 86_400
ESTIMATES_BYTES = 20_000  # of one `modes` or `ringdown`: 30 days of a zone's modes then stay under 2 GB

Change = Alarm | Incident
"""One transition of something that is raised and later cleared. None may be lost."""
Stored = Alarm | Incident | Action | Notice | Modes | Ringdown | IncidentEvidence
STORED: TypeAdapter[Stored] = TypeAdapter(Annotated[Stored, Field(discriminator="type")])
StoredType = Literal["alarm", "incident", "action", "notice", "modes", "ringdown", "evidence"]
STORED_TYPES: dict[str, StoredType] = {
    "alarms": "alarm",
    "incidents": "incident",
    "actions": "action",
    "notices": "notice",
    "modes": "modes",
    "ringdowns": "ringdown",
}
"""By the name that users ask for. `modes` are kept for `modes_days`, and the rest for `history_days`."""

# Step n leads from format n to n + 1, and a new file takes them all. Never change one that was released.
MIGRATIONS = (
    """
    CREATE TABLE messages (
        type TEXT NOT NULL,
        zone TEXT NOT NULL,
        time REAL NOT NULL,       -- the data's clock
        stored_at REAL NOT NULL,  -- the host's clock, for retention
        alarm_id TEXT,            -- of an alarm or an incident
        sequence INTEGER,
        unsent INTEGER NOT NULL,  -- 1 for a transition that the broker has not passed on
        body TEXT NOT NULL        -- the message as JSON
    );
    CREATE INDEX by_time ON messages (type, time);
    CREATE INDEX by_age ON messages (type, stored_at);
    CREATE UNIQUE INDEX transitions ON messages (zone, alarm_id, sequence) WHERE alarm_id IS NOT NULL;
    """,
    """
    ALTER TABLE messages ADD COLUMN incident TEXT;
    CREATE INDEX by_incident ON messages (incident) WHERE incident IS NOT NULL;
    DROP INDEX transitions;
    CREATE UNIQUE INDEX transitions ON messages (zone, alarm_id, type, sequence) WHERE alarm_id IS NOT NULL;
    """,
)
VERSION = len(MIGRATIONS)

INSERT = """INSERT OR IGNORE INTO messages SELECT ?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9
    WHERE NOT EXISTS (SELECT 1 FROM messages WHERE type = ?1 AND time = ?3 AND zone = ?2 AND body = ?8)"""
LAST_TRANSITIONS = "SELECT max(rowid) FROM messages WHERE alarm_id IS NOT NULL GROUP BY zone, alarm_id, type"
NOT_WRITABLE = (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_FULL)
_migrating = threading.Lock()  # the messages and the audit trail are written by two threads


def as_stored(message: Stored) -> Stored:
    return shortened(message, ESTIMATES_BYTES) if isinstance(message, Modes | Ringdown) else message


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
        incident: str | None = None,
    ) -> list[Stored]:
        """The newest `limit` messages between two times of the data's clock, oldest first."""
        return list(self.scan(type, zone=zone, start=start, end=end, limit=limit, incident=incident))

    def scan(
        self,
        type: StoredType,
        *,
        zone: str | None,
        start: float | None,
        end: float | None,
        limit: int | None,
        incident: str | None = None,
    ) -> Iterator[Stored]:
        """Like `query`, one message at a time."""
        filters = {
            "type = ?": type,
            "zone = ?": zone,
            "time >= ?": start,
            "time <= ?": end,
            "incident = ?": incident,
        }
        filters = {test: value for test, value in filters.items() if value is not None}
        newest = f"SELECT rowid FROM messages WHERE {' AND '.join(filters)} ORDER BY time DESC, rowid DESC"
        where = f"rowid IN ({newest} LIMIT ?) ORDER BY time, rowid"
        values = [*filters.values(), -1 if limit is None else limit]
        try:
            yield from self._read(where, values, since_format=1 if incident is None else 2)
        except (sqlite3.Error, OSError) as error:
            raise InputError(f"{self.path} cannot be read: {error}. Check the file and its folder.") from None

    def last_transitions(self) -> list[Change]:
        """The latest transition of every alarm and incident."""
        return self._transitions(f"rowid IN ({LAST_TRANSITIONS}) ORDER BY rowid")

    def unsent(self) -> list[Change]:
        return self._transitions("type IN ('alarm', 'incident') AND unsent ORDER BY rowid")

    def create(self) -> None:
        """Make the file, or bring it to the present format. Raises sqlite3.DatabaseError if it is damaged."""
        with _migrating, closing(sqlite3.connect(self.path)) as database:
            if (version := self._version(database)) == 0:
                database.executescript("PRAGMA auto_vacuum = FULL; PRAGMA journal_mode = WAL;")
            if steps := "".join(MIGRATIONS[version:]):
                database.executescript(f"BEGIN; {steps} PRAGMA user_version = {VERSION}; COMMIT;")

    def copy_to(self, path: Path) -> None:
        """As it is at one moment, whoever writes meanwhile."""
        with self._reading() as database, closing(sqlite3.connect(path)) as copy:
            database.backup(copy)

    def check(self) -> None:
        """Raises sqlite3.DatabaseError if it is missing or damaged, and InputError if it is too new."""
        with self._reading() as database:
            self._version(database)
            if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(verdict)

    def set_aside(self) -> Path:
        """Rename a damaged file, with its journal, so that it can still be mended by hand."""
        kept = self.path.with_name(f"history-damaged-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}.sqlite")
        for suffix in ("-wal", "-shm", ""):
            with suppress(FileNotFoundError):
                Path(f"{self.path}{suffix}").replace(f"{kept}{suffix}")
        return kept

    def add(self, messages: Iterable[Stored], sent: Iterable[Change] = ()) -> None:
        """Store messages, and note the transitions that reached the broker. A repeat is ignored."""
        now = time.time()
        rows = [_row(as_stored(message), now) for message in messages]
        with self._writing() as database:
            database.executemany(INSERT, rows)
            database.executemany(
                "UPDATE messages SET unsent = 0 "
                "WHERE zone = ? AND alarm_id = ? AND type = ? AND sequence = ?",
                [(change.zone, change.id, change.type, change.sequence) for change in sent],
            )

    def prune(self, history_days: float, modes_days: float) -> None:
        """Delete what is older, except the rows of an alarm in force or of an open incident."""
        standing = f"""SELECT zone, alarm_id FROM messages
            WHERE rowid IN ({LAST_TRANSITIONS}) AND json_extract(body, '$.state') != 'cleared'"""
        with self._writing() as database:
            for type in (*get_args(StoredType), AUDIT_TYPE):
                database.execute(
                    f"""DELETE FROM messages WHERE type = ? AND stored_at < ?
                    AND (alarm_id IS NULL OR (zone, alarm_id) NOT IN ({standing}))
                    AND (incident IS NULL OR (zone, incident) NOT IN ({standing}))""",
                    (type, time.time() - (modes_days if type == "modes" else history_days) * DAY_S),
                )

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        self.create()
        with closing(sqlite3.connect(self.path)) as database, database:
            yield database

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        """SQLite makes files beside its own even to read it, which a backup's folder may not allow."""
        with ExitStack() as stack:
            uri, journal = self.path.resolve().as_uri(), Path(f"{self.path}-wal")
            database = stack.enter_context(closing(sqlite3.connect(f"{uri}?mode=ro", uri=True)))
            try:
                database.execute("SELECT 1 FROM sqlite_master LIMIT 1").fetchall()
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode & 0xFF not in NOT_WRITABLE:
                    raise
                uri += "?immutable=1"
                if journal.exists() and journal.stat().st_size:  # it holds the newest rows
                    copy = Path(stack.enter_context(TemporaryDirectory(prefix="modewatch-")), FILE_NAME)
                    shutil.copyfile(self.path, copy)
                    shutil.copyfile(journal, f"{copy}-wal")
                    uri = copy.as_uri()
                database = stack.enter_context(closing(sqlite3.connect(uri, uri=True)))
            yield database

    def _transitions(self, where: str) -> list[Change]:
        return [message for message in self._read(where, []) if isinstance(message, Change)]

    def _read(self, where: str, values: Sequence[object], since_format: int = 1) -> Iterator[Stored]:
        if not self.path.exists():
            return
        with self._reading() as database:
            if self._version(database) >= since_format:
                database.text_factory = bytes
                for (body,) in database.execute(f"SELECT body FROM messages WHERE {where}", values):
                    try:
                        yield STORED.validate_json(body)
                    except ValidationError:
                        log.warning("%s holds a damaged message, which is left out.", self.path)

    def _version(self, database: sqlite3.Connection) -> int:
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if version > VERSION:
            raise InputError(f"{self.path} is from a later release (format {version}). Upgrade modewatch.")
        return int(version)


def _row(message: Stored, now: float) -> tuple[object, ...]:
    transition = (message.id, message.sequence, True) if isinstance(message, Change) else (None, None, False)
    incident = message.id if isinstance(message, Incident) else getattr(message, "incident", None)
    return message.type, message.zone, message.time, now, *transition, message.model_dump_json(), incident
