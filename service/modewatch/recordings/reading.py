"""Opens recordings in any format."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from modewatch.alignment.rate import rate_of
from modewatch.model.block import Block, join
from modewatch.model.channels import Channel
from modewatch.model.errors import InputError
from modewatch.naming.corrections import CorrectionList
from modewatch.naming.guesses import UNNAMED_STATION, column_flag, listed
from modewatch.naming.table import ChannelTable
from modewatch.recordings import formats
from modewatch.recordings.historians import joined_up
from modewatch.recordings.options import ReadOptions
from modewatch.recordings.reader import Column, Piece, RecordingReader
from modewatch.recordings.recording import Recording
from modewatch.recordings.rows import widen
from modewatch.recordings.several import Opening, combine, rivals

AS_FOUND = ReadOptions()


def load(paths: Sequence[Path], options: ReadOptions = AS_FOUND) -> Recording:
    return in_memory(open_recording(paths, options))


def in_memory(reader: RecordingReader) -> Recording:
    blocks = list(reader.blocks())
    channels = tuple(
        dict.fromkeys([*reader.channels, *(name for block in blocks for name in block.channels)])
    )
    return assemble(reader, [widen(block, channels) for block in blocks])


def assemble(reader: RecordingReader, blocks: Sequence[Block]) -> Recording:
    block = join(blocks)
    if np.any(np.diff(block.times) < 0):
        block = block.rows(np.argsort(block.times, kind="stable"))
    rate_hz = block.rate_hz or rate_of(block.times)
    if rate_hz is None:
        raise InputError(f"{reader.name}: all its samples have the same time. Export a longer stretch")
    notes = tuple(note for subject, note in reader.notes.items() if subject != "order")
    columns = tuple(reader.columns)
    return Recording(
        reader.name, block.channels, block.times, block.values, rate_hz, columns, notes, block.unlocked
    )


def open_recording(paths: Sequence[Path], options: ReadOptions = AS_FOUND) -> RecordingReader:
    """The streaming form of `read`."""
    return through_table(open_columns(paths, options), options)


def through_table(reader: RecordingReader, options: ReadOptions) -> RecordingReader:
    for_monitor, corrections = options.corrections is not None, CorrectionList(options.corrections or {})
    table = ChannelTable(reader.channels, corrections, for_monitor=for_monitor, is_judged=reader.is_judged)
    if table.needs_samples and (first := next(reader.blocks(), None)):
        table.look(widen(first, reader.channels).values)
    if not table.channels:
        raise InputError(f"{reader.name}: the configuration skips every channel. Keep at least one")
    reader.notes.update(table.notes | idle_note(reader.columns, table))
    if table.changes_nothing and not for_monitor:
        return reader

    def pieces() -> Iterator[Piece]:
        for block, done in _joined(reader) if for_monitor else reader.pieces():
            whole = (
                block if table.changes_nothing and not table.needs_samples else widen(block, reader.channels)
            )
            yield from (
                Piece(part, done) for part in (table.follow(whole) if for_monitor else [table.apply(whole)])
            )
        reader.notes.update(table.notes)

    return RecordingReader(
        reader.name, table.channels, shown_columns(reader.columns, table), pieces, reader.notes
    )


def _joined(reader: RecordingReader) -> Iterator[Piece]:
    """Only an export can have been compressed. A capture's holes are lost frames."""
    if not reader.is_judged:
        return reader.pieces()
    return joined_up(
        (Piece(widen(block, reader.channels), done) for block, done in reader.pieces()), reader.notes
    )


def idle_note(columns: Sequence[Column], table: ChannelTable) -> dict[str, str]:
    idle = set(table.idle)
    if not (names := [column.name for column in columns if column.channel in idle]):
        return {}
    flag = column_flag(names[0], "STATION.QUANTITY")
    return {"idle": f"not understood, and not watched: {listed(names)}. To name one, give {flag}"}


def shown_columns(columns: Sequence[Column], table: ChannelTable) -> list[Column]:
    """With the positive sequences that the table forms, and under the user's names."""
    formed = [
        Column(
            "",
            name,
            "positive sequence of "
            + ", ".join(Channel.parse(phase).terminal or "the first" for phase in phases),
        )
        for name, phases in table.formed.items()
    ]
    shown = []
    for column in (*columns, *formed):
        channel = table.renamed.get(column.channel or "", column.channel)
        shown.append(Column(column.name, channel, "not understood" if channel in table.idle else column.how))
    return shown


def open_columns(paths: Sequence[Path], options: ReadOptions) -> RecordingReader:
    """The files' own channels, before the table of channels."""
    if not paths:
        raise InputError("no file was given. Name at least one")
    if len(paths) == 1:
        return _open(paths[0], replace(options, keeps_flags=options.corrections is None))
    readers = [_open(path, options) for path in paths]
    files = [Opening.of(reader) for reader in readers]
    if rivals(files) and any(map(_has_unnamed_station, readers)):
        # One file a PMU, each with the same header: the file's name is then the station's.
        named = [_open(path, replace(options, station=path.name.partition(".")[0])) for path in paths]
        files = [Opening.of(reader) for reader in named]
    return combine(files)


def _has_unnamed_station(reader: RecordingReader) -> bool:
    return any(Channel.parse(name).station == UNNAMED_STATION for name in reader.channels)


def _open(path: Path, options: ReadOptions) -> RecordingReader:
    """Every error names the file, also one that comes while it is read."""

    def pieces() -> Iterator[Piece]:
        with _naming(path):
            yield from reader.pieces()

    with _naming(path):
        reader = formats.open_file(path, options)
    return replace(reader, pieces=pieces)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}. Check the path") from None
