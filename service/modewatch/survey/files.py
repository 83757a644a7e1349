"""One file of an archive: what it holds, and its samples on disk as chunks, each as long as the overlap.

A compressed or unsorted file cannot be entered in the middle, so it is read from its start and its stretches
are taken from the chunks. These are counted in rows, so that a bad stamp cannot move a cut.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, groupby
from operator import itemgetter
from pathlib import Path
from typing import IO, NamedTuple, Self

import numpy as np
from pydantic import BaseModel

from modewatch.alignment.rate import rate_of
from modewatch.model.block import Block, Floats
from modewatch.recordings.options import ReadOptions
from modewatch.recordings.reading import open_recording
from modewatch.survey.progress import fingerprint, whole

_LEAST_RATE_HZ = 2  # the monitor refuses less, and need not be given many files to say so
_END_STAMPS = 9  # a file's ends are read from so many stamps, of which a few may be wild


class Contents(BaseModel):
    channels: tuple[str, ...]
    start_s: float
    end_s: float
    rate_hz: float
    rows: list[int]
    """Of each chunk."""
    notes: list[str]

    @property
    def scratch_bytes(self) -> int:
        return 8 * sum(self.rows) * (1 + len(self.channels))


@dataclass(frozen=True)
class ArchiveFile:
    name: str
    """The path as the user gave it."""
    path: Path
    size: int
    options: ReadOptions
    chunk_s: float
    folder: Path
    """Named after the file's state and how it is read, so that it is read again when either changes."""

    @classmethod
    def of(cls, path: Path, options: ReadOptions, chunk_s: float, progress: Path) -> Self:
        # COMTRADE keeps its samples in a second file.
        parts = [path, *map(path.with_suffix, (".dat", ".DAT") if path.suffix.lower() == ".cfg" else ())]
        states = [(part.stat().st_size, part.stat().st_mtime_ns) for part in parts if part.exists()]
        folder = progress / fingerprint(str(path.resolve()), states, options, chunk_s)
        name = str(path).encode(errors="replace").decode()
        return cls(name, path.resolve(), 1 + sum(size for size, _ in states), options, chunk_s, folder)

    @property
    def scratch(self) -> Path:
        """Its chunks, which are removed once no stretch needs them."""
        return self.folder / "scratch"

    @property
    def has_chunks(self) -> bool:
        return (self.scratch / "whole").exists()

    def contents(self) -> Contents | None:
        """None until it has been read."""
        with suppress(OSError, ValueError):
            return Contents.model_validate_json((self.folder / "contents.json").read_bytes())
        return None


class Chunk(NamedTuple):
    file: ArchiveFile
    number: int
    rows: int
    after_s: float | None
    """Where the file before ends. Of rows that both have, the earlier file's count."""


def read_files(files: Sequence[ArchiveFile], keep: bool) -> list[Exception | None]:
    """A worker's task: writes each file's contents, and to `keep` them its chunks. Gives what went wrong."""
    errors: list[Exception | None] = []
    for file in files:
        try:
            read_file(file, keep)
            errors.append(None)
        except Exception as error:
            errors.append(error)
    return errors


def read_file(file: ArchiveFile, keep: bool = True) -> None:
    reader = open_recording([file.path], file.options)
    blocks = reader.blocks()
    first = next(blocks)
    rate_hz = first.rate_hz or rate_of(first.times) or 0
    (file.scratch if keep else file.folder).mkdir(parents=True, exist_ok=True)
    chunks = _numbered(chain([first], blocks), round(file.chunk_s * max(rate_hz, _LEAST_RATE_HZ)))
    rows, opening, closing = list[int](), np.zeros(0), np.zeros(0)
    for number, pieces in groupby(chunks, key=itemgetter(0)):
        own = (block for _, block in pieces)
        rows.append(0)
        for block in _written(own, _path(file, number)) if keep else own:
            rows[-1] += len(block)
            opening = np.append(opening, block.times[: _END_STAMPS - len(opening)])
            closing = np.append(closing, block.times[-_END_STAMPS:])[-_END_STAMPS:]
    contents = Contents(
        channels=reader.channels,
        start_s=_tame(opening, rate_hz).min(),
        end_s=_tame(closing, rate_hz).max(),
        rate_hz=rate_hz,
        rows=rows,
        notes=list(reader.notes.values()),
    )
    with whole(file.folder / "contents.json") as draft:
        draft.write_bytes(contents.model_dump_json().encode())
    if keep:
        (file.scratch / "whole").touch()


def read_chunks(chunks: Iterable[Chunk]) -> Iterator[Block]:
    for chunk in chunks:
        with _path(chunk.file, chunk.number).open("rb") as file:
            while line := file.readline():
                channels, rate_hz, flagged = json.loads(line)
                times, values = np.load(file), np.load(file)
                block = Block(tuple(channels), times, values, rate_hz, np.load(file) if flagged else None)
                if len(block := block if chunk.after_s is None else block.rows(times > chunk.after_s)):
                    yield block


def _path(file: ArchiveFile, number: int) -> Path:
    return file.scratch / f"{number}.samples"


def _tame(times: Floats, rate_hz: float) -> Floats:
    middle = np.sort(times)[len(times) // 2]
    return times[np.abs(times - middle) <= 2 * _END_STAMPS / max(rate_hz, _LEAST_RATE_HZ)]


def _numbered(blocks: Iterable[Block], rows: int) -> Iterator[tuple[int, Block]]:
    count = 0
    for block in blocks:
        while len(block):
            taken = min(rows - count % rows, len(block))
            yield count // rows, block.rows(slice(taken))
            count, block = count + taken, block.rows(slice(taken, None))


def _written(blocks: Iterable[Block], path: Path) -> Iterator[Block]:
    with whole(path) as draft, draft.open("wb") as file:
        for block in blocks:
            _write(file, block)
            yield block


def _write(file: IO[bytes], block: Block) -> None:
    file.write(json.dumps([block.channels, block.rate_hz, block.unlocked is not None]).encode() + b"\n")
    for array in (block.times, block.values, block.unlocked):
        if array is not None:
            np.save(file, array)
