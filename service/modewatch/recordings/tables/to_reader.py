"""Reads a table, wide or long, as channels."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np
import polars as pl

from modewatch.alignment.rate import rate_of
from modewatch.model.block import Block, Floats
from modewatch.model.errors import InputError
from modewatch.naming.headers import tidy
from modewatch.recordings.channel_map import ChannelMap, Heading
from modewatch.recordings.historians import with_wraps_mended
from modewatch.recordings.options import ReadOptions
from modewatch.recordings.reader import FAULT, Column, Piece, RecordingReader
from modewatch.recordings.repairing import repaired
from modewatch.recordings.rows import merge_rows
from modewatch.recordings.tables.records import Records, records
from modewatch.recordings.tables.roles import Roles, find_roles
from modewatch.recordings.tables.spill import WINDOW_CELLS, Spill
from modewatch.recordings.tables.table import SourceTable

MAX_CHANNELS = 20_000
_UNSORTED_SHARE = 0.05  # of steps back in time; a few are late frames, which the monitor deals with

# Stamps, stamps × columns, and the share that has been read.
RawPieces = Callable[[], Iterator[tuple[Floats, Floats, float]]]


def to_reader(table: SourceTable, options: ReadOptions) -> RecordingReader:
    cells = next(rest := table.cells(), None)
    if cells is None:
        raise InputError("it has no whole row of data. Export it again")
    # The first piece is parsed once for all that is decided from it, and a small file has no other.
    start = replace(table, cells=lambda: iter([cells]))
    table = start if cells.done == 1 and not any(islice(rest, 1)) else table
    roles = find_roles(table, cells.frame, options)
    first = next(chain(records(start, roles, options), records(table, roles, options)), None)
    if first is None:
        raise InputError("no row has a time that can be read. Give --time-column or --time-format")
    if roles.keys:
        headings, raw = _long(table, roles, options)
        sample = next(raw())[:2]
    else:
        headings = [Heading(roles.name(at), roles.value_cells(at)) for at in roles.values]
        raw, sample = _wide(table, roles, first, options), (first.times, first.values)
    channel_map = ChannelMap(headings, sample, options, table.notes)
    others = [Column(roles.name(at), None, how) for at, how in sorted(roles.others.items())]

    def pieces() -> Iterator[Piece]:
        read = (Piece(channel_map.block(times, values), done) for times, values, done in raw())
        return with_wraps_mended(read, table.notes)

    return RecordingReader(
        str(table.path),
        channel_map.channels,
        [*others, *channel_map.columns],
        pieces,
        table.notes,
        is_judged=True,
    )


def _wide(table: SourceTable, roles: Roles, first: Records, options: ReadOptions) -> RawPieces:
    def pieces(some: Iterable[Records], notes: dict[str, str]) -> Iterator[Piece]:
        plain = (Piece(Block((), part.times, part.values), part.done) for part in some)
        return plain if options.rate_hz else repaired(plain, notes)

    times = np.concatenate([piece.block.times for piece in pieces([first], {})])
    _check_stamps(times, "Give the --rate of the rows, or --layout long if each row is one tag's")
    if options.sort or np.sum(np.diff(times) < 0) > _UNSORTED_SHARE * len(times):
        spill = Spill(1 + len(roles.values))
        for part in records(table, roles, options):
            spill.add(np.column_stack([part.times, part.values]))
        return lambda: ((rows[:, 0], rows[:, 1:], done) for rows, done in spill.windows())

    def in_file_order() -> Iterator[tuple[Floats, Floats, float]]:
        last_s = -np.inf
        for block, done in pieces(records(table, roles, options), table.notes):
            if np.any(back := np.diff(block.times, prepend=last_s) < 0):
                note = (
                    f"the time steps back, first to {block.times[back][0]:.3f} s. --sort puts rows in order"
                )
                table.notes.setdefault("order", note)
            last_s = block.times[-1]
            yield block.times, block.values, done

    return in_file_order


def _check_stamps(times: Floats, remedy: str) -> None:
    distinct = len(np.unique(times))
    if len(times) > 10 and distinct < 0.4 * len(times):
        raise InputError(f"about {len(times) / distinct:.0f} rows share each stamp. {remedy}")


def _long(table: SourceTable, roles: Roles, options: ReadOptions) -> tuple[list[Heading], RawPieces]:
    """Reads the whole table once, since any row may bring a new tag or an earlier time."""
    each = len(roles.values)
    spill = Spill(2 + each)
    numbers: dict[tuple[str, ...], int] = {}
    for part in records(table, roles, options):
        spill.add(np.column_stack([part.times, _key_numbers(part.keys, numbers), part.values]))
        if len(numbers) * each > MAX_CHANNELS:
            raise InputError(f"it has over {MAX_CHANNELS:,} channels. Export fewer, or give --layout wide")
    # In the order of their names, so that the order of the rows does not matter.
    keys = sorted(
        numbers, key=lambda key: [(len(part), part) if part.isdecimal() else (99, part) for part in key]
    )
    first_columns = np.argsort([numbers[key] for key in keys]) * each
    apart_s = 0.25 / _fastest_rate_hz(next(spill.windows())[0])

    def merged() -> Iterator[tuple[Floats, Floats, float]]:
        doubled = 0
        for rows, done in _whole_instants(spill, apart_s, len(keys) * each):
            starts = first_columns[rows[:, 1].astype(np.int64)]
            times, values = merge_rows(rows[:, 0], rows[:, 2:], starts, len(keys) * each, apart_s)
            if doubled := doubled + int(np.isfinite(rows[:, 2:]).sum() - np.isfinite(values).sum()):
                note = f"{doubled:,} samples repeat the stamp of another of their tag, and the last counts"
                table.notes[FAULT + "doubled"] = note
            yield times, values, done

    return [_heading(key, roles, at) for key in keys for at in roles.values], merged


def _key_numbers(keys: pl.DataFrame, numbers: dict[tuple[str, ...], int]) -> Floats:
    """Each row's key as a number. New keys are added to `numbers`."""
    texts = pl.all().cast(pl.String).str.strip_chars().str.replace(r"^(\d+)[.,]0$", "$1").fill_null("")
    joined = keys.select(pl.concat_str(texts, separator="\x1f")).to_series()
    found = {
        text: numbers.setdefault(tuple(tidy(text).split("\x1f")), len(numbers)) for text in joined.unique()
    }
    return joined.replace_strict(found, return_dtype=pl.Float64).to_numpy()


def _heading(key: tuple[str, ...], roles: Roles, column: int) -> Heading:
    own = roles.value_cells(column)
    name = " ".join([*key, *(own if len(roles.values) > 1 else [])])
    return Heading(name, own, key)


def _fastest_rate_hz(rows: Floats) -> float:
    keys, counts = np.unique(rows[:, 1], return_counts=True)
    times = rows[rows[:, 1] == keys[counts.argmax()], 0]
    _check_stamps(times, "Export stamps with milliseconds, and a column that tells all tags apart")
    return rate_of(times) or 1000


def _whole_instants(spill: Spill, apart_s: float, width: int) -> Iterator[tuple[Floats, float]]:
    """The sorted records, cut only between instants, and so that no block of rows gets large."""
    held: list[Floats] = []
    for window, done in spill.windows():
        rows = np.concatenate([*held, window])
        starts = np.flatnonzero(np.diff(rows[:, 0], prepend=-np.inf) > apart_s)
        cuts = np.union1d(starts[:: WINDOW_CELLS // width + 1], [len(rows) if done == 1 else starts[-1]])
        *whole, rest = np.split(rows, cuts)[1:]
        held = [rest]
        yield from ((part, done) for part in whole)
