"""History, read by incident. Every call blocks, so keep them off the event loop."""

import logging
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from modewatch.model.errors import InputError
from modewatch.model.incident_fold import IncidentCourse, IncidentFold
from modewatch.model.incident_record import IncidentSummary
from modewatch.model.messages import Action, Alarm, Mode, Modes, Severity
from modewatch.storage.history import History
from modewatch.storage.sample_files import alarm_file, incident_files

log = logging.getLogger(__name__)

SINCE_FORMAT = 2
# Of alarms and of actions. The timeline of an incident that lasts for months has its beginning and its end.
FIRST_ROWS, LAST_ROWS = 200, 800
RECALLED_ACTIONS = 5000
KEPT_SUMMARIES = 2000  # every open page repeats its search
TREND_BEFORE_S, TREND_AFTER_S, TREND_POINTS = 1200, 300, 600
SEARCHED = ("id", "zone", "text", "source", "source_terminal", "channel", "by", "kind")


@dataclass(frozen=True)
class IncidentRecord:
    """All that history has of one incident, each list oldest first."""

    course: IncidentCourse
    alarms: Sequence[Alarm] = ()
    actions: Sequence[Action] = ()

    @cached_property
    def summary(self) -> IncidentSummary:
        return self.course.summary


class IncidentHistory(History):
    """Only reads."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self._summary = lru_cache(KEPT_SUMMARIES)(self._summary_at)

    def record(self, id: str) -> IncidentRecord | None:
        course = self._course(id)
        return IncidentRecord(course, self._rows("alarm", id), self._rows("action", id)) if course else None

    def search(
        self,
        *,
        text: str = "",
        zone: str | None = None,
        start: float | None = None,
        end: float | None = None,
        severity: Severity | None = None,
        limit: int = 100,
    ) -> list[IncidentSummary]:
        """The newest first. It finds those that were open between the two times and have all the words."""
        said = " || ' ' || ".join(f"coalesce(json_extract(body, '$.{name}'), '')" for name in SEARCHED)
        has_word = f"""incident IN (SELECT incident FROM messages
            WHERE incident IS NOT NULL AND type != 'evidence' AND json_valid(body)
            AND instr(fold({said}), ?))"""
        tests = [
            ("zone = ?", zone),
            ("(max(time) >= ? OR NOT max(json_extract(body, '$.state') = 'cleared'))", start),
            ("min(json_extract(body, '$.since')) <= ?", end),
            ("min(json_extract(body, '$.severity')) = ?", severity),  # "critical" sorts before "warning"
            *((has_word, word) for word in text.casefold().split()),
        ]
        chosen = [(test, value) for test, value in tests if value is not None]
        last_row = "SELECT max(rowid) FROM messages AS own WHERE own.incident = messages.incident"
        query = f"""SELECT incident, ({last_row}) FROM messages WHERE type = 'incident' AND json_valid(body)
            GROUP BY incident HAVING {" AND ".join(["1", *(test for test, _ in chosen)])}
            ORDER BY min(time) DESC LIMIT ?"""
        if not self.path.exists():
            return []
        with self._explained(), self._reading() as database:
            if self._version(database) < SINCE_FORMAT:
                return []
            database.create_function("fold", 1, str.casefold, deterministic=True)
            found = database.execute(query, [*(value for _, value in chosen), limit]).fetchall()
        return [summary for id, newest_row in found if (summary := self._summary(id, newest_row))]

    def actions(self, zone: str) -> list[Action]:
        """The zone's newest of those that change an incident, in the order in which they were taken."""
        newest = """SELECT rowid FROM messages WHERE type = 'action' AND zone = ?
            AND json_valid(body) AND json_extract(body, '$.kind') != 'note' ORDER BY rowid DESC LIMIT ?"""
        with self._explained():
            found = self._read(f"rowid IN ({newest}) ORDER BY rowid", [zone, RECALLED_ACTIONS], SINCE_FORMAT)
            return [action for action in found if isinstance(action, Action)]

    def sample_files(self, record: IncidentRecord) -> list[Path]:
        """Those that are kept, oldest first."""
        folder, first = self.path.parent, record.course.first
        earlier = (alarm_file(folder, alarm) for alarm in record.alarms if alarm.state == "raised")
        return [*(path for path in earlier if path.is_file()), *incident_files(folder, first.zone, first.id)]

    def mode_trend(self, record: IncidentRecord) -> list[tuple[float, Mode]]:
        """The natural mode that its alarm of low damping is about, from a while before it began."""
        ids = {alarm.mode for alarm in record.alarms if alarm.kind == "low_damping"}
        summary = record.summary
        if not ids:
            return []
        start, end = summary.since - TREND_BEFORE_S, summary.ended and summary.ended + TREND_AFTER_S
        updates = self.scan("modes", zone=summary.zone, start=start, end=end, limit=TREND_POINTS)
        return [
            (update.time, mode)
            for update in updates
            if isinstance(update, Modes)
            and (mode := next((mode for mode in update.modes if mode.id in ids), None))
        ]

    def _course(self, id: str) -> IncidentCourse | None:
        """Of all its rows, since its height can be anywhere among them."""
        fold, where = IncidentFold(), "incident = ? AND +type IN ('incident', 'evidence') ORDER BY rowid"
        with self._explained():
            fold.add(self._read(where, [id], SINCE_FORMAT))
        return fold.incidents.get(id)

    def _summary_at(self, id: str, newest_row: int) -> IncidentSummary | None:
        """`newest_row` only tells the cache when the incident has changed."""
        course = self._course(id)
        return course.summary if course else None

    def _rows(self, type: str, id: str) -> list[Any]:
        # The plus keeps SQLite from going through all rows of the type, by that index.
        own = "SELECT rowid FROM messages WHERE incident = ?1 AND +type = ?2 ORDER BY rowid"
        where = (
            f"rowid IN ({own} LIMIT {FIRST_ROWS}) OR rowid IN ({own} DESC LIMIT {LAST_ROWS}) ORDER BY rowid"
        )
        with self._explained():
            rows = list(self._read(where, [id, type], SINCE_FORMAT))
        # After a failover an action can be stored twice, with stamps that differ.
        return list({getattr(row, "id", 0): row for row in rows}.values()) if type == "action" else rows

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise InputError(f"{self.path} cannot be read: {error}. Check the file and its folder.") from None


def recall_actions(folder: Path, zone: str) -> list[Action]:
    """For a zone that starts. It must start, whatever the state of the history."""
    try:
        return IncidentHistory(folder).actions(zone)
    except InputError as error:
        log.warning("The open incidents of zone %r count as new again: %s", zone, error)
        return []
