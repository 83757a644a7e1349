"""One module a format, each with `open_file(path, options) -> RecordingReader`."""

import re
import stat
import zipfile
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from modewatch.c37118.splitter import IEEE_1344, IEEE_1344_BYTES, is_ieee_1344
from modewatch.model.errors import InputError
from modewatch.recordings import bare_stream
from modewatch.recordings.options import ReadOptions
from modewatch.recordings.reader import RecordingReader


class FileFormat(NamedTuple):
    """How to recognise a format's files, and the module that reads them."""

    module: str
    suffixes: str
    """Its files' usual endings. They decide only for a format without `magic`."""
    magic: str = ""
    """In hexadecimal, the bytes that its files may start with."""


CAPTURES = "d4c3b2a1 a1b2c3d4 4d3cb2a1 a1b23c4d 34cdb2a1 a1b2cd34 0a0d0d0a"
_FRAMES = "aa01 aa02 aa11 aa12 aa21 aa22 aa31 aa32 aa52"  # a C37.118 stream, saved as it came

# The last takes whatever the others leave.
FORMATS = (
    FileFormat("pcap", ".pcap .pcapng .cap", f"{CAPTURES} {_FRAMES}"),
    FileFormat("parquet", ".parquet", "50415231"),
    FileFormat("workbook", ".xlsx .xlsm .xlsb .xls .ods", "504b0304 d0cf11e0"),
    FileFormat("archive", "", "504b0304"),
    FileFormat("comtrade", ".cfg .cff"),
    FileFormat("text", ".csv .tsv .txt .gz .bz2 .xz"),
)
SUFFIXES = frozenset(suffix for known in FORMATS for suffix in known.suffixes.split())


def open_file(path: Path, options: ReadOptions) -> RecordingReader:
    if path.suffix.lower() == ".dat":  # COMTRADE's samples, if their configuration is beside them
        path = next(filter(Path.is_file, map(path.with_suffix, (".cfg", ".CFG"))), path)
    return import_module(f"{__name__}.{_format_of(path).module}").open_file(path, options)


def _format_of(path: Path) -> FileFormat:
    if not stat.S_ISREG(path.stat().st_mode):
        raise InputError("it is a folder, pipe or device. Name a file")
    with path.open("rb") as file:
        head = file.read(IEEE_1344_BYTES)
    if is_ieee_1344(head):
        raise InputError(IEEE_1344)
    start = head[:8].hex()
    if not start:
        raise InputError("the file is empty. Export it again")
    if start.startswith("1f8b") and Path(path.stem).suffix.lower() in FORMATS[0].suffixes.split():
        return FORMATS[0]  # Wireshark offers to gzip a capture
    for known in FORMATS[:-1]:
        by_suffix = not known.magic and path.suffix.lower() in known.suffixes.split()
        if by_suffix or start.startswith(tuple(known.magic.split())):
            is_archive = known.module == "workbook" and start.startswith("504b") and not _is_workbook(path)
            if not is_archive:
                return known
    return FORMATS[0] if _holds_frames(path) else FORMATS[-1]


def _is_workbook(path: Path) -> bool:
    """A workbook is a zip too, with a list of its contents."""
    try:
        with zipfile.ZipFile(path) as archive:
            return not {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist())
    except zipfile.BadZipFile:
        return path.suffix.lower() != ".zip"


def _holds_frames(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(bare_stream.HEAD_BYTES)
    # Text has frames only if it spells the two bytes that they start with.
    is_plain_text = head[:1024].isascii() and not re.search(rb"(?i)aa(?:[ ,:-]*(?:0x|\\x)?)[0-5][12]", head)
    return not is_plain_text and bare_stream.holds_frames(head)
