"""What the writers to the storage folder share."""

import logging
import os
import sqlite3
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from errno import EDQUOT, ENOSPC
from pathlib import Path

from modewatch.model.errors import InputError
from modewatch.model.escaping import level
from modewatch.model.service_status import ServiceStatus

log = logging.getLogger(__name__)


def file_name(text: str) -> str:
    """A user's text as a file's name. Its checksum parts names that are long or differ only in case."""
    safe = level(text)
    return safe if safe == text.lower() == text[:100] else f"{safe[:100]}-{zlib.crc32(text.encode()):08x}"


def replace_whole(path: Path, parts: Iterable[bytes]) -> None:
    """The old file stays until the new one is whole."""
    draft = path.with_suffix(".part")
    try:
        with draft.open("wb") as file:
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def surviving_disk_errors(service: ServiceStatus, store: str) -> Iterator[None]:
    """A full disk must not stop the monitor. It is logged once, and shown until a write succeeds."""
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        if store not in service.storage_errors:
            log.error("Cannot write %s: %s. Monitoring goes on; check the storage folder.", store, error)
        service.storage_errors[store] = str(error)
    else:
        if service.storage_errors.pop(store, None) is not None:
            log.info("Writing %s works again.", store)


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Makes the storage folder, and keeps other services out of it. The claim ends with the process."""
    remedy = "Choose another with --storage or storage.folder."
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context((folder / "lock").open("a"))
            if sys.platform != "win32":
                import fcntl

                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another service is using the storage folder {folder}. {remedy}") from None
        except OSError as error:
            if error.errno not in (ENOSPC, EDQUOT):  # each store reports a full disk
                raise InputError(
                    f"cannot use the storage folder {folder}: {error.strerror}. {remedy}"
                ) from None
        yield
