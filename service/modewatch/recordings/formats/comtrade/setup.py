"""A COMTRADE recording's configuration, and where its samples are."""

import codecs
import re
from datetime import UTC
from pathlib import Path
from typing import NamedTuple

import numpy as np
from comtrade import Cfg

from modewatch.model.errors import InputError
from modewatch.recordings.options import ReadOptions
from modewatch.recordings.stamps import Calendar

MAX_SETUP_BYTES = 4_000_000
NUMBER_TYPES = {"ASCII": "", "BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
PADDING = "\x1a\x00"  # what a serial transfer or a disk fills a file's last block with

_SECTION = re.compile(rb"(?im)^(?:\xef\xbb\xbf)?--- *file type: *(\w+)[^\n]*\n")


class Setup(NamedTuple):
    """A configuration, read."""

    cfg: Cfg
    start_s: float
    data: Path
    offset: int
    """Where in `data` the samples begin."""


def read_setup(path: Path, options: ReadOptions) -> Setup:
    with path.open("rb") as file:
        content = file.read(MAX_SETUP_BYTES)
    sections = {match[1].upper(): match.end() for match in _SECTION.finditer(content)}
    if b"CFG" in sections and b"DAT" in sections:
        content, data, offset = _SECTION.split(content[sections[b"CFG"] :])[0], path, sections[b"DAT"]
    elif path.suffix.lower() == ".cff":
        lacking = "DAT" if b"CFG" in sections else "CFG"
        raise InputError(f"it has no line that begins '--- file type: {lacking}'. Export it again")
    else:
        data, offset = _data_file(path), 0
    text = re.split(f"[{PADDING}]", _decoded(content, options.encoding), maxsplit=1)[0]
    lines = [line.strip() for line in text.strip().splitlines()]
    cfg = _parsed(lines)
    return Setup(cfg, _start_s(cfg, lines, options), data, offset)


def _data_file(path: Path) -> Path:
    for suffix in (".dat", ".DAT", ".Dat"):
        if path.with_suffix(suffix).is_file():
            return path.with_suffix(suffix)
    raise InputError(f"its samples are missing. Put {path.with_suffix('.dat').name} beside it")


def _decoded(content: bytes, encoding: str | None) -> str:
    utf16 = content.startswith(UTF16_MARKS)
    try:
        return content.decode(encoding or ("utf-16" if utf16 else "utf-8-sig"))
    except UnicodeError:
        return content.decode("cp1252", errors="replace")


def _parsed(lines: list[str]) -> Cfg:
    cfg = Cfg(ignore_warnings=True)
    counts = re.findall(r"\d+", "".join(lines[1:2]))
    try:
        if not counts or max(map(int, counts)) > len(lines):
            raise ValueError("line 2 counts more channels than follow")
        cfg.read("\n".join(lines))
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"not a COMTRADE configuration ({error}). Export it again") from None
    if cfg.ft.upper() not in NUMBER_TYPES:
        raise InputError(f"unknown COMTRADE file type {cfg.ft!r}. Export it as {' or '.join(NUMBER_TYPES)}")
    if not cfg.analog_count:
        raise InputError("it has no analog channel. Export the phasors with it")
    return cfg


def _start_s(cfg: Cfg, lines: list[str], options: ReadOptions) -> float:
    start = cfg.start_timestamp
    if start.year == 1:  # none was given
        return 0.0
    if start.year < 100:
        start = start.replace(year=start.year + (1900 if start.year >= 70 else 2000))
    local_s = start.replace(tzinfo=UTC).timestamp()
    # Since 2013 the second line after the file type gives the stamps' offset from UTC, like -5h30.
    time_code = "".join(lines[lines.index(cfg.ft, 2 + cfg.analog_count) + 2 :][:1])
    if match := re.match(r"(?i)([+-]?)(\d\d?)(?:h(\d\d))? *,", time_code):
        return local_s - int(match[1] + "1") * (int(match[2]) * 3600 + int(match[3] or 0) * 60)
    return float(Calendar(timezone=options.timezone).from_local(np.array([local_s]))[0])
