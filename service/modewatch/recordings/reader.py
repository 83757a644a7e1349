"""What every format gives: an opened recording that is read in pieces."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from modewatch.model.block import Block

FAULT = "fault: "  # begins the subject of a note about samples that were lost or repaired


class Column(NamedTuple):
    """How one column or tag of a file was read."""

    name: str
    """As the file has it."""
    channel: str | None
    """None for the time, and for what is left out."""
    how: str


class Piece(NamedTuple):
    """Some rows of a recording."""

    block: Block
    done: float
    """The share of the input that has been read, from 0 to 1."""


@dataclass(frozen=True)
class RecordingReader:
    """Holds one piece in memory at a time, and can be read again from the start."""

    name: str
    channels: tuple[str, ...]
    """All that any block has."""
    columns: Sequence[Column]
    pieces: Callable[[], Iterator[Piece]]
    notes: dict[str, str] = field(default_factory=dict)
    """What was assumed or passed over, one line a subject. Reading adds to it."""
    is_judged: bool = False
    """Whether its names have been held against its samples. A capture's are checked like a live stream's."""

    @property
    def faults(self) -> list[str]:
        return [note for subject, note in self.notes.items() if subject.startswith(FAULT)]

    def blocks(self, on_progress: Callable[[float], None] | None = None) -> Iterator[Block]:
        for block, done in self.pieces():
            yield block
            if on_progress:
                on_progress(done)
