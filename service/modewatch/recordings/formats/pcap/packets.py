"""The two containers. dpkt's own readers know one link type a file, and trust every length."""

import gzip
import struct
import zlib
from collections.abc import Iterator
from io import BufferedIOBase
from pathlib import Path
from typing import NamedTuple

LARGEST_BYTES = 16 * 2**20  # Wireshark's limit for a block
SECTION = b"\n\r\r\n"
MODIFIED = 0xA1B2CD34  # "modified pcap", which some routers write: each packet's head has 8 more bytes
INTERFACE, OLD_PACKET, SIMPLE_PACKET, PACKET = 1, 2, 3, 6


class Packet(NamedTuple):
    """One packet as it was captured."""

    link_type: int
    data: bytes
    sent_bytes: int


def read_packets(path: Path, notes: dict[str, str]) -> Iterator[Packet]:
    """As far as the file is sound: a capture that was killed ends in mid-packet."""
    with path.open("rb") as file:
        is_gzipped = file.read(2) == b"\x1f\x8b"
    count = 0
    with gzip.open(path) if is_gzipped else path.open("rb") as file:
        try:
            magic = file.read(4)
            for packet in _pcapng(file) if magic == SECTION else _pcap(file, magic):
                count += 1
                yield packet
        except (EOFError, IndexError, struct.error, zlib.error, gzip.BadGzipFile):
            notes["damaged"] = f"the file is cut short or damaged after packet {count:,}"


def _exactly(file: BufferedIOBase, size: int) -> bytes:
    if not 0 <= size <= LARGEST_BYTES or len(data := file.read(size)) < size:
        raise EOFError
    return data


def _pcap(file: BufferedIOBase, magic: bytes) -> Iterator[Packet]:
    order = ">" if magic.startswith(b"\xa1") else "<"
    (link_type,) = struct.unpack(f"{order}16xI", file.read(20))
    layout = struct.Struct(order + ("8xII8x" if magic == struct.pack(f"{order}I", MODIFIED) else "8xII"))
    while head := file.read(layout.size):
        kept, sent = layout.unpack(head)
        yield Packet(link_type & 0xFFFF, _exactly(file, kept), sent)


def _pcapng(file: BufferedIOBase) -> Iterator[Packet]:
    head, order = SECTION + file.read(8), "<"
    link_types: list[int] = []
    while head:
        if head.startswith(SECTION):
            order, link_types = ">" if head[8] == 0x1A else "<", []
        kind, size = struct.unpack(f"{order}II4x", head)
        body = head[8:] + _exactly(file, size - len(head))
        if body[-4:] != head[4:8]:  # each block ends with its length again
            raise EOFError
        if kind == INTERFACE:
            link_types += struct.unpack_from(f"{order}H", body)
        elif kind in (PACKET, OLD_PACKET):
            interface, kept, sent = struct.unpack_from(
                order + ("I8xII" if kind == PACKET else "H10xII"), body
            )
            yield Packet(link_types[interface], body[20 : 20 + kept], sent)
        elif kind == SIMPLE_PACKET:
            (sent,) = struct.unpack_from(f"{order}I", body)
            yield Packet(link_types[0], body[4:-4][:sent], sent)
        head = file.read(12)
