"""One recording's work: the files that follow on from each other, and their stretches."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from modewatch.model.settings.zone import ZoneSettings
from modewatch.recordings.options import ReadOptions
from modewatch.survey.files import ArchiveFile, Chunk, Contents
from modewatch.survey.progress import fingerprint

# Beyond two windows of data, the time that learned levels and held alarms need to settle.
_SETTLING_S = 600
LONGEST_GAP_S = 60.0  # between two files of one recording. It counts as lost data
MOST_OVERLAP = 0.5  # of the shorter file. Files on clocks of their own, all from 0, overlap wholly
SHARED_CHANNELS = 0.75  # of each file's: a PMU may come or go
SAME_RATE = 0.01

Read = tuple[ArchiveFile, Contents]


@dataclass(frozen=True)
class Method:
    """All that decides a recording's result, beside the recording."""

    zones: Mapping[str, ZoneSettings]
    options: ReadOptions
    split_s: float

    @property
    def overlap_s(self) -> float:
        return 2 * max(zone.window_s for zone in self.zones.values()) + _SETTLING_S


class Stretch(NamedTuple):
    """A worker's task."""

    name: str
    channels: tuple[str, ...]
    zones: Mapping[str, ZoneSettings]
    warm_up: Sequence[Chunk]
    chunks: Sequence[Chunk]
    is_last: bool
    stem: Path
    """Of its findings and its saved states. It is named after all the samples up to its end."""
    stem_before: Path | None

    @property
    def files(self) -> list[ArchiveFile]:
        return list({chunk.file.folder: chunk.file for chunk in (*self.warm_up, *self.chunks)}.values())


@dataclass(frozen=True)
class Job:
    files: Sequence[Read]
    """In order of time."""
    method: Method
    folder: Path
    stretches: Sequence[Stretch]

    @property
    def name(self) -> str:
        """That of its first file."""
        return self.files[0][0].name

    @property
    def size(self) -> int:
        return sum(file.size for file, _ in self.files)

    @property
    def result(self) -> Path:
        """The stem of the whole recording's findings."""
        return self.folder / f"whole-{self.stretches[-1].stem.name}"

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for _, contents in self.files for note in contents.notes))

    def file_at(self, time: float) -> str:
        at = bisect_right(self.files, time, key=lambda read: read[1].start_s)
        return self.files[max(at - 1, 0)][0].name


def plan(files: Iterable[Read], method: Method, progress: Path) -> list[Job]:
    """By name."""
    jobs = []
    for own in _recordings(files):
        folder = progress / fingerprint(own[0][0].folder.name, method)
        jobs.append(Job(own, method, folder, list(_stretches(own, method, folder))))
    return sorted(jobs, key=lambda job: job.name)


def follows(later: Contents, earlier: Contents) -> bool:
    shorter_s = min(own.end_s - own.start_s for own in (later, earlier))
    if not -MOST_OVERLAP * shorter_s <= later.start_s - earlier.end_s <= LONGEST_GAP_S:
        return False
    shared, most = (
        set(later.channels) & set(earlier.channels),
        max(len(later.channels), len(earlier.channels)),
    )
    is_as_fast = abs(later.rate_hz - earlier.rate_hz) < SAME_RATE * earlier.rate_hz
    return is_as_fast and len(shared) >= SHARED_CHANNELS * most


def _recordings(files: Iterable[Read]) -> list[list[Read]]:
    """Where two sites' files have the same channels and times, the more alike path decides."""
    recordings: list[list[Read]] = []
    unended: list[list[Read]] = []
    for file, contents in sorted(files, key=lambda read: (read[1].start_s, read[0].name)):
        unended = [own for own in unended if contents.start_s - own[-1][1].end_s <= LONGEST_GAP_S]
        if before := [own for own in unended if follows(contents, own[-1][1])]:
            max(before, key=lambda own: _likeness(own[-1][0].path, file.path)).append((file, contents))
        else:
            recordings.append([(file, contents)])
            unended.append(recordings[-1])
    return recordings


def _likeness(path: Path, other: Path) -> tuple[bool, float]:
    return path.parent == other.parent, SequenceMatcher(None, str(path), str(other)).ratio()


def _stretches(files: Sequence[Read], method: Method, folder: Path) -> Iterator[Stretch]:
    """Files that are added at the end change only the last stretch, so the others need not be done again."""
    ends_s = [None, *(contents.end_s for _, contents in files)]
    chunks = [
        Chunk(file, number, rows, after_s)
        for (file, contents), after_s in zip(files, ends_s, strict=False)
        for number, rows in enumerate(contents.rows)
    ]
    channels = tuple(dict.fromkeys(name for _, contents in files for name in contents.channels))
    overlap = max(round(method.overlap_s * files[0][1].rate_hz), 1)
    length, starts, rows = overlap * max(1, round(method.split_s / method.overlap_s)), [0], 0
    for at, chunk in enumerate(chunks[:-1]):  # the last may be a single row, so it never stands alone
        if rows >= length:
            starts, rows = [*starts, at], 0
        rows += chunk.rows
    before = None
    for number, (first, end) in enumerate(pairwise([*starts, len(chunks)])):
        warm = first
        while warm and sum(chunk.rows for chunk in chunks[warm:first]) < overlap:
            warm -= 1
        own, is_last = chunks[first:end], end == len(chunks)
        samples = [(chunk.file.folder.name, chunk.number) for chunk in own]
        stem = folder / f"{number}-{fingerprint(before and before.name, samples, channels, is_last)}"
        yield Stretch(
            files[0][0].name, channels, method.zones, chunks[warm:first], own, is_last, stem, before
        )
        before = stem
