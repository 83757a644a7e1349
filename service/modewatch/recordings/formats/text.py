"""CSV and its kin: any encoding, separator and decimal mark, plain or compressed."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import IO, Any

import polars as pl

from modewatch.model.errors import InputError
from modewatch.recordings.options import ReadOptions
from modewatch.recordings.reader import RecordingReader
from modewatch.recordings.tables.header import SAMPLE_ROWS, split_header
from modewatch.recordings.tables.table import Cells, SourceTable
from modewatch.recordings.tables.to_reader import to_reader

PIECE_CHARS = 2_000_000
MAX_LINE_CHARS = 1_000_000
SMALL_PIECES = 5

_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# A comma can be a decimal mark and a space part of a date, so they come last.
_SEPARATORS = "\t;|, "


def open_file(path: Path, options: ReadOptions) -> RecordingReader:
    notes: dict[str, str] = {}
    encoding = options.encoding or _encoding(path, notes)
    lines = _first_lines(path, encoding)
    given = options.separator and {"tab": "\t", "space": " "}.get(options.separator, options.separator)
    separator = given or _separator(lines)
    rows, line_counts = _split(lines, separator)
    header, sample, start = split_header(rows)
    width = max(len(row) for row in [*header, *sample])

    def cells() -> Iterator[Cells]:
        line = line_counts[start] + 1
        for text, done in _texts(path, encoding, skip_lines=line - 1):
            if not text.endswith("\n"):
                text = _without_cut_row(text, separator, min(map(len, sample[:-1] or sample)), notes)
            if text:
                yield Cells(_frame(text, separator, width, line), line, done)
            line += text.count("\n")

    decimal = options.decimal or ("," if separator == ";" else None)
    return to_reader(SourceTable(path, header, sample, cells, notes, likely_decimal=decimal), options)


def small_table(path: Path) -> tuple[list[tuple[int, list[str]]], str]:
    """All rows of a table that is no recording, each with its line, and what parts their cells."""
    pieces = _texts(path, _encoding(path, {}))
    lines = "".join(text for text, _ in islice(pieces, SMALL_PIECES)).splitlines(keepends=True)
    if next(pieces, None):
        raise InputError(f"it has over {SMALL_PIECES * PIECE_CHARS:,} characters. Export fewer rows")
    separator = _separator(lines)
    rows, line_counts = _split(lines, separator)
    return [(before + 1, row) for before, row in zip(line_counts, rows, strict=False)], separator


@contextmanager
def _unpacked(path: Path) -> Iterator[tuple[IO[bytes], Callable[[], float]]]:
    """The file's content, and a function that tells how far through it the reading is."""
    with path.open("rb") as file:
        start, size = file.peek(8), path.stat().st_size
        unpack = next((unpacker for magic, unpacker in _UNPACKERS.items() if start.startswith(magic)), None)
        try:
            yield unpack(file) if unpack else file, lambda: file.tell() / size
        except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
            if getattr(error, "errno", None):  # the disk's trouble, where gzip's and bz2's has no number
                raise
            raise InputError(
                f"the compressed file is damaged or cut short ({error}). Copy it again"
            ) from None


def _encoding(path: Path, notes: dict[str, str]) -> str:
    with _unpacked(path) as (content, _):
        start = content.read(PIECE_CHARS)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if start.count(0) > len(start) / 3:  # digits in UTF-16 are one half zeros
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        # Only names can come out wrong, and a few of them are too little to tell code pages apart.
        notes["encoding"] = "not UTF-8, so read as Windows-1252. If names look wrong, give --encoding"
        return "latin-1" if re.search(b"[\x81\x8d\x8f\x90\x9d]", start) else "cp1252"
    return "utf-8"


def _texts(path: Path, encoding: str, skip_lines: int = 0) -> Iterator[tuple[str, float]]:
    """Whole lines, a piece at a time."""
    with _unpacked(path) as (content, done), io.TextIOWrapper(content, encoding) as file:
        try:
            for _ in range(skip_lines):
                file.readline()
            while text := file.read(PIECE_CHARS) + (rest := file.readline(MAX_LINE_CHARS)):
                if len(rest) == MAX_LINE_CHARS:
                    raise InputError(f"a line is over {MAX_LINE_CHARS:,} characters. Export fewer columns")
                yield text.replace("\ufeff", "").replace("\x00", ""), done()  # fixed widths pad with NUL
        except UnicodeError:
            raise InputError(f"the text is not all {encoding}. Give its --encoding, like cp1252") from None


def _first_lines(path: Path, encoding: str) -> list[str]:
    text, _ = next(_texts(path, encoding), ("", 1))
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:4096])) > len(text[:4096]) / 50:
        raise InputError("not a format that modewatch reads. Use CSV, Excel, Parquet, COMTRADE or pcap")
    return [line + "\n" for line in text.split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS]]


def _separator(lines: list[str]) -> str:
    """The first that most lines of data have."""
    bare = [re.sub(r'"[^"]*"', "0", line).strip(" \n") for line in lines if re.search(r"\d", line)]
    data = bare[len(bare) // 2 :]
    if all(re.fullmatch(r"-?\d+,\d+", line) for line in data):
        wholes = [int(line.partition(",")[0]) for line in data]
        if wholes != sorted(set(wholes)):  # no counter, so one column with decimal commas
            return ";"
    return next(
        (separator for separator in _SEPARATORS if sum(separator in line for line in data) > len(data) / 2),
        ",",
    )


def _tabbed(text: str) -> str:
    """Turns each run of spaces between two cells into a tab."""
    trimmed = re.sub(r"(?m)^ +| +$", "", text)
    return re.sub(r'("[^"\n]*")|[ \t]+', lambda match: match[1] or "\t", trimmed)


def _split(lines: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and how many lines come before each."""
    if separator == " ":
        lines, separator = [_tabbed(line) for line in lines], "\t"
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, line_counts = [], [0]
    try:
        for row in reader:
            rows.append([cell.strip() for cell in row])
            line_counts.append(reader.line_num)
    except csv.Error as error:
        raise InputError(f"line {line_counts[-1] + 1}: {error}. Check its quotes") from None
    return rows, line_counts


def _without_cut_row(text: str, separator: str, cells: int, notes: dict[str, str]) -> str:
    """A file that was cut off ends in a short row, whose last number may have lost digits."""
    whole, newline, last = text.rpartition("\n")
    if len(_split([last], separator)[0][0]) >= cells:
        return text
    notes["cut"] = f"the last line is cut short and was left out: {last[:40]!r}"
    return whole + newline


def _frame(text: str, separator: str, width: int, line: int) -> pl.DataFrame:
    """Every cell as text. One column more than expected is read, to catch rows that are too long."""
    if separator == " ":
        text, separator = _tabbed(text), "\t"
    schema = dict.fromkeys(map(str, range(width + 1)), pl.String)
    try:
        # The first row tells polars the width.
        content = (separator * width + "\n" + text).encode()
        frame = pl.read_csv(
            content, has_header=False, separator=separator, schema=schema, truncate_ragged_lines=True
        )[1:]
    except pl.exceptions.PolarsError:
        odd = next((at for at, row in enumerate(text.split("\n")) if row.count('"') % 2), 0)
        raise InputError(f"line {line + odd}: a quote is not closed. Mend or remove that line") from None
    extra = frame[str(width)].str.strip_chars().fill_null("") != ""
    if extra.any():
        raise InputError(
            f"line {line + extra.arg_true()[0]} has more cells than the {width} of the lines before it. "
            "Mend that line, or give --separator"
        )
    return frame.drop(str(width))
