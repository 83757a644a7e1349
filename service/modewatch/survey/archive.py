"""Finds the recordings among files and folders."""

from collections.abc import Sequence
from pathlib import Path

from modewatch.model.errors import InputError
from modewatch.recordings.formats import SUFFIXES


def find_recordings(paths: Sequence[Path], out: Path) -> list[Path]:
    """Each recording once. A file that is named counts whatever its ending."""
    found: dict[Path, Path] = {}
    for path in paths:
        if not path.exists():
            raise InputError(f"there is no {path}. Check the path")
        for file in _inside(path, out.resolve()) if path.is_dir() else [path]:
            if not (
                file.suffix.lower() == ".dat"
                and {file.with_suffix(".cfg"), file.with_suffix(".CFG")} & {*paths}
            ):
                found.setdefault(file.resolve(), file)
    if not found:
        raise InputError(
            f"found no recording in {', '.join(map(str, paths))}. Name the files, or end their names "
            f"in one of {' '.join(sorted(SUFFIXES))}"
        )
    return sorted(found.values())


def _inside(folder: Path, out: Path) -> list[Path]:
    if folder.resolve() == out:
        raise InputError(f"{folder} is both surveyed and written to. Choose another --out")
    return [
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in SUFFIXES
        and not path.is_dir()
        and not path.resolve().is_relative_to(out)
        and not any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
    ]
