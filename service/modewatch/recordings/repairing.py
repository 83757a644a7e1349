"""Repairs a file's stamps, and notes what was done."""

from collections import Counter
from collections.abc import Iterable, Iterator

from modewatch.alignment.stamps import REPAIRS, StampRepair
from modewatch.recordings.reader import FAULT, Piece


def repaired(pieces: Iterable[Piece], notes: dict[str, str]) -> Iterator[Piece]:
    repair = StampRepair(patient=True)
    for block, done in pieces:
        yield from (Piece(part, done) for part in repair.push(block))
    yield from (Piece(part, 1.0) for part in repair.flush())
    note_repairs(repair.counts, notes)


def note_repairs(counts: Counter[str], notes: dict[str, str]) -> None:
    notes.update(
        {FAULT + cause: f"{counts[cause]:,} {text}" for cause, text in REPAIRS.items() if counts[cause]}
    )
