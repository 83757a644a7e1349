"""A storage folder as one zip file. It is made while the service runs, and restored while it does not."""

import os
import shutil
import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory, mkdtemp
from typing import Literal
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile, ZipInfo

from pydantic import BaseModel, ValidationError

from modewatch.model.errors import InputError
from modewatch.storage import history
from modewatch.storage.files import claimed
from modewatch.storage.ownership import give_to_owner_of

MANIFEST = "backup.json"
OPERATORS = "operators.toml"  # in the backup, wherever the configuration keeps them
LOCK, SET_ASIDE = "lock", "before-restore-"
# The broker's store cannot be copied while it is open, and the monitor publishes what is in force again.
LEFT_OUT = (LOCK, "broker", OPERATORS, "history*.sqlite*", f"{SET_ASIDE}*", "*.zip", ".*")
DRAFT = ".part"
SMALL_BYTES = 2_000_000  # such a file may be rewritten in place, so it is read until two readings agree
READINGS = 5


class Manifest(BaseModel):
    """The stored format."""

    version: Literal[1] = 1
    made_at: float
    files: list[str]


def back_up(folder: Path, operators: Path, target: Path) -> Manifest:
    """The history comes last. The copy is then like a folder after a crash, which the service can take up."""
    if not (folder / history.FILE_NAME).is_file():
        raise InputError(f"there is no history in {folder.absolute()}. Give --config or --storage")
    if target.exists():
        raise InputError(f"{target} exists already. Give a new name")
    try:
        with TemporaryDirectory(prefix=".modewatch-", dir=target.parent) as scratch:
            draft, database = Path(scratch, "draft"), Path(scratch, history.FILE_NAME)
            draft.touch(mode=0o600)
            with ZipFile(draft, "w", ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as archive:
                for path in _files(folder):
                    _add(archive, path, path.relative_to(folder).as_posix())
                _add(archive, operators, OPERATORS)
                history.History(folder).copy_to(database)
                archive.write(database, history.FILE_NAME)
                manifest = Manifest(made_at=time.time(), files=archive.namelist())
                archive.writestr(MANIFEST, manifest.model_dump_json())
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            draft.replace(target)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"cannot back up {folder} to {target}: {error}") from None
    return manifest


def restore(source: Path, folder: Path, operators: Path, *, replace: bool) -> tuple[Manifest, Path | None]:
    """Nothing changes unless the whole backup is sound. Also gives where the folder's former files went."""
    try:
        with ZipFile(source) as archive:
            manifest = _manifest(archive, source)
            with _without_service(folder):
                present = [path for path in folder.iterdir() if _is_data(path, source, operators)]
                present += [operators] if operators.exists() and OPERATORS in manifest.files else []
                if present and not replace:
                    raise InputError(f"{present[0]} exists already. Give --replace, which sets it aside")
                with TemporaryDirectory(prefix=".restoring-", dir=folder) as scratch:
                    _unpack(archive, manifest, Path(scratch))
                    return manifest, _move_in(Path(scratch), present, operators)
    except (BadZipFile, zlib.error, EOFError, KeyError, NotImplementedError, sqlite3.Error) as error:
        raise InputError(f"{source} is damaged, or is no backup of modewatch's: {error}") from None
    except OSError as error:
        raise InputError(f"cannot restore {source} to {folder}: {error}") from None


@contextmanager
def _without_service(folder: Path) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            stack.enter_context(claimed(folder))
        except InputError as error:
            if isinstance(error.__context__, BlockingIOError):
                raise InputError(
                    f"a service is using {folder}. Stop it first, or give another folder"
                ) from None
            raise
        give_to_owner_of(folder, folder / LOCK)
        yield


def _files(folder: Path) -> Iterator[Path]:
    for top in sorted(folder.iterdir()):
        if not any(top.match(pattern) for pattern in LEFT_OUT):
            paths = sorted(top.rglob("*")) if top.is_dir() else [top]
            yield from (path for path in paths if path.is_file() and path.suffix != DRAFT)


def _add(archive: ZipFile, path: Path, name: str) -> None:
    with suppress(FileNotFoundError):  # the service has just deleted it, as it does old samples
        if path.stat().st_size > SMALL_BYTES:
            archive.write(path, name)
            return
        info, content = ZipInfo.from_file(path, name, strict_timestamps=False), path.read_bytes()
        for _ in range(READINGS):
            if content == (content := path.read_bytes()):
                break
        archive.writestr(info, content, ZIP_DEFLATED)


def _manifest(archive: ZipFile, source: Path) -> Manifest:
    try:
        manifest = Manifest.model_validate_json(archive.read(MANIFEST))
    except ValidationError:
        raise InputError(f"{source} is damaged, or from a later release. Upgrade modewatch") from None
    for name in manifest.files:
        path = PureWindowsPath(name)  # which parts it at either kind of slash
        if path.anchor or ".." in path.parts or not path.parts:
            raise BadZipFile(f"it names {name!r}, outside the storage folder")
    return manifest


def _is_data(path: Path, source: Path, operators: Path) -> bool:
    is_kept = path.name in (LOCK, "lost+found") or path.name.startswith(SET_ASIDE)
    return not (is_kept or path.resolve() in (source.resolve(), operators.resolve()))


def _unpack(archive: ZipFile, manifest: Manifest, scratch: Path) -> None:
    entries = [archive.getinfo(name) for name in manifest.files]
    if (size := sum(entry.file_size for entry in entries)) > shutil.disk_usage(scratch).free:
        raise InputError(f"the backup needs {size / 1e6:,.0f} MB, more than is free in {scratch.parent}")
    for entry in entries:
        written_s = time.mktime((*entry.date_time, 0, 0, -1))  # the oldest samples are the first to go
        path = Path(archive.extract(entry, scratch))
        os.utime(path, (written_s, written_s))
        path.chmod(entry.external_attr >> 16 & 0o666 | 0o600)  # what was private stays so
    history.History(scratch).check()
    for path in scratch.rglob("*"):
        give_to_owner_of(scratch.parent, path)


def _move_in(scratch: Path, present: list[Path], operators: Path) -> Path | None:
    folder, aside = scratch.parent, None
    if present:
        aside = Path(
            mkdtemp(prefix=f"{SET_ASIDE}{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-", dir=folder)
        )
        for path in present:
            shutil.move(path, aside / path.name)
    for path in sorted(scratch.iterdir()):
        if path.name == OPERATORS:
            operators.parent.mkdir(parents=True, exist_ok=True)
            give_to_owner_of(folder, Path(shutil.move(path, operators)))
        else:
            path.rename(folder / path.name)
    return aside
