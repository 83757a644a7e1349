"""One recording's work, and the folder that keeps what is done of it."""

import hashlib
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from modewatch import __version__
from modewatch.model.errors import InputError
from modewatch.model.settings.zone import ZoneSettings
from modewatch.recordings.options import ReadOptions

FORMAT = 1  # of the progress folder
FINDINGS_FORMAT = 2  # a recording whose findings have another is surveyed anew
# Beyond two windows of data, the time that learned levels and held alarms need to settle.
_SETTLING_S = 600


@dataclass(frozen=True)
class Method:
    """All that decides a recording's result, beside the recording."""

    zones: Mapping[str, ZoneSettings]
    options: ReadOptions
    split_s: float

    @property
    def overlap_s(self) -> float:
        return 2 * max(zone.window_s for zone in self.zones.values()) + _SETTLING_S


@dataclass(frozen=True)
class Job:
    name: str
    """The path as the user gave it."""
    path: Path
    size: int
    method: Method
    folder: Path
    """Named after the file's state and the method, so that a change to either is surveyed again."""

    @classmethod
    def of(cls, path: Path, method: Method, progress: Path) -> "Job":
        # COMTRADE keeps its samples in a second file.
        parts = [path, *map(path.with_suffix, (".dat", ".DAT") if path.suffix.lower() == ".cfg" else ())]
        states = [(part.stat().st_size, part.stat().st_mtime_ns) for part in parts if part.exists()]
        identity = repr((__version__, FINDINGS_FORMAT, str(path.resolve()), states, method))
        folder = progress / hashlib.sha256(identity.encode()).hexdigest()[:24]
        name = str(path).encode(errors="replace").decode()
        return cls(name, path.resolve(), 1 + sum(size for size, _ in states), method, folder)

    @property
    def scratch(self) -> Path:
        """Removed once the recording is done."""
        return self.folder / "scratch"

    @property
    def result(self) -> Path:
        """The stem of the whole recording's findings."""
        return self.folder / "findings"

    def stretch(self, number: int) -> Path:
        """The stem of one stretch's findings."""
        return self.scratch / str(number)


def open_progress(out: Path) -> Path:
    progress = out.resolve() / "progress"
    stamp = progress / "format"
    try:
        progress.mkdir(parents=True, exist_ok=True)
        if stamp.exists() and stamp.read_bytes().strip() != b"%d" % FORMAT:
            raise InputError(f"{progress} is from a newer modewatch. Upgrade, or choose another --out")
        with whole(stamp) as draft:
            draft.write_text(f"{FORMAT}\n")
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}. Choose another --out") from None
    return progress


@contextmanager
def whole(path: Path) -> Iterator[Path]:
    """Gives a draft to write, so that the file appears whole or not at all, whoever is killed."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
