"""A C37.118 stream without packets: its bytes as they came, or written out as hexadecimal text."""

import re
from codecs import BOM_UTF8
from collections.abc import Iterator
from pathlib import Path

from modewatch.c37118.frames import LARGEST_BYTES
from modewatch.c37118.splitter import FEW_WRONG_CHECKSUMS, Splitter

HEAD_BYTES = 8 * LARGEST_BYTES  # holds a whole frame after part of one, also in hexadecimal
PIECE_BYTES = 2**20

_BYTES = re.compile(rb"(?i)(?<![\w.:])(?:(?:0x|\\x)?[0-9a-f]{2}(?:, |  (?=[0-9a-f]{2} )|[ ,:-])?)+(?![\w.])")
_OFFSET = re.compile(rb"(?i)^\s*(?:0x)?[0-9a-f]{4,8}(?::\s+|\s{2,})(?=[0-9a-f]{2})")  # of a hex dump's line


def holds_frames(head: bytes) -> bool:
    """Whether a file that starts with these bytes is such a stream, wherever in a frame it begins."""
    splitter = Splitter()  # one frame alone may be an accident, as in compressed bytes
    frames = splitter.feed(_from_text(head) if _is_text(head) else head)
    return len(frames) > 1 or splitter.wrong_checksums >= FEW_WRONG_CHECKSUMS


def stream_bytes(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        is_text, rest = _is_text(file.peek(1024)[:1024]), b""
        while data := file.read(PIECE_BYTES):
            if is_text:
                # Cut at a line's end or, in an endless line, between two bytes.
                data = rest + data.removeprefix(BOM_UTF8)
                cut = data.rfind(b"\n") + 1 or data.rfind(b" ") + 1 or len(data) // 2 * 2
                data, rest = _from_text(data[:cut]), data[cut:]
            yield data
        yield _from_text(rest)


def _is_text(head: bytes) -> bool:
    return head[:1024].removeprefix(BOM_UTF8).isascii()


def _from_text(text: bytes) -> bytes:
    """Of each line the longest run of bytes, so that a log's stamps and a dump's margins stay out."""
    if not re.search(rb"(?i)[a-f]", text):
        return b""
    runs = (max(_BYTES.findall(_OFFSET.sub(b"", line)), key=len, default=b"") for line in text.splitlines())
    return bytes.fromhex(re.sub(rb"(?i)0x|\\x|[ ,:-]", b"", b" ".join(runs)).decode())
