"""The folder that keeps what is done of a survey."""

import hashlib
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from modewatch.model.errors import InputError
from modewatch.model.version import __version__

FORMAT = 1  # of the progress folder
FINDINGS_FORMAT = 2  # a recording whose findings have another is surveyed anew


def fingerprint(*causes: object) -> str:
    """A name for work that is done again when any of these changes, or modewatch does."""
    return hashlib.sha256(repr((__version__, FINDINGS_FORMAT, *causes)).encode()).hexdigest()[:24]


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
