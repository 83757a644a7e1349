"""A session is a signed token, which needs no storage. Only those that were signed out are written down."""

import logging
import os
import threading
import time
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic import BaseModel, ValidationError

from modewatch.storage.ownership import give_to_owner_of

log = logging.getLogger(__name__)

FILE_NAME = "signed-out.json"
SESSION_S = 13 * 3600  # the longest shift, and its handover
MOST_LISTED = 10_000  # keeps the file under a megabyte


class Session(NamedTuple):
    name: str
    id: str
    ends: float
    groups: frozenset[str] | None = None
    """From single sign-on. None for a local operator, who may act in every zone."""


class SignedOutFile(BaseModel):
    """The stored format."""

    version: Literal[1] = 1
    ends: dict[str, float] = {}
    """By a session's id, when it would have ended by itself."""
    all_until: float = 0.0
    """Every session that would end by then is over too."""


class SignedOut:
    """The sessions that were ended before their time. All but `holds` blocks."""

    def __init__(self, folder: Path) -> None:
        self.path, self._writing = folder / FILE_NAME, threading.Lock()
        self._stored = SignedOutFile()
        try:
            self._stored = SignedOutFile.model_validate_json(self.path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValidationError):
            log.warning("%s cannot be read, so everybody must sign in again.", self.path)
            try:
                self.end_all()
            except OSError as error:
                log.warning("Cannot write %s: %s.", self.path, error.strerror)

    def holds(self, session: Session) -> bool:
        return session.id in self._stored.ends or session.ends <= self._stored.all_until

    def end(self, session: Session) -> None:
        """If it raises OSError, the session is over only until the next restart."""
        with self._writing:
            now, all_until = time.time(), self._stored.all_until
            ends = {id: end for id, end in self._stored.ends.items() if end > max(now, all_until)}
            ends[session.id] = session.ends
            if len(ends) > MOST_LISTED:
                all_until = ends.pop(min(ends, key=ends.__getitem__))
            self._write(SignedOutFile(ends=ends, all_until=all_until))

    def end_all(self) -> None:
        with self._writing:
            self._write(SignedOutFile(all_until=time.time() + SESSION_S))

    def _write(self, stored: SignedOutFile) -> None:
        self._stored, draft = stored, self.path.with_suffix(".part")
        with draft.open("w", encoding="utf-8") as file:
            file.write(stored.model_dump_json())
            file.flush()
            os.fsync(file.fileno())
        give_to_owner_of(self.path.parent, draft)
        draft.replace(self.path)
