"""The envelope that every C37.118.2 frame shares, and the command and header frames."""

import struct
from binascii import crc_hqx
from enum import IntEnum
from typing import NamedTuple

SYNC = 0xAA
HEAD = struct.Struct(">BBHHII")  # SYNC, kind and version, FRAMESIZE, IDCODE, SOC, FRACSEC
CHECKSUM_BYTES = 2
SMALLEST_BYTES = HEAD.size + CHECKSUM_BYTES
LARGEST_BYTES = 0xFFFF
LOW_24_BITS = 0xFFFFFF
VERSION_2005, VERSION_2011 = 1, 2


class FrameError(ValueError):
    """A frame that breaks the standard."""


class Kind(IntEnum):
    """The kinds of frame, as the standard numbers them."""

    DATA = 0
    HEADER = 1
    CFG1 = 2
    CFG2 = 3
    COMMAND = 4
    CFG3 = 5


class Command(IntEnum):
    """What a client can ask of a device."""

    STOP = 1
    START = 2
    SEND_HEADER = 3
    SEND_CFG1 = 4
    SEND_CFG2 = 5
    SEND_CFG3 = 6
    EXTENDED = 8


class Frame(NamedTuple):
    """A frame without its SYNC, size and checksum."""

    kind: Kind
    id_code: int
    body: bytes
    second: int = 0
    fraction: int = 0
    """FRACSEC as sent: time quality in the top byte, then the count of TIME_BASE."""
    version: int = VERSION_2011

    @classmethod
    def parse(cls, data: bytes) -> "Frame":
        if len(data) < SMALLEST_BYTES:
            raise FrameError(f"{len(data)} bytes are too few for a frame")
        sync, kind_and_version, size, id_code, second, fraction = HEAD.unpack_from(data)
        kind, version = divmod(kind_and_version, 16)
        if sync != SYNC or kind > max(Kind) or size != len(data):
            raise FrameError("it does not begin like a C37.118 frame of its length")
        if not is_intact(data):
            raise FrameError("its checksum is wrong")
        return cls(Kind(kind), id_code, data[HEAD.size : -CHECKSUM_BYTES], second, fraction, version)

    def pack(self) -> bytes:
        size = SMALLEST_BYTES + len(self.body)
        if size > LARGEST_BYTES:
            raise FrameError(f"{size} bytes do not fit in a {self.kind.name} frame of {LARGEST_BYTES}")
        head = HEAD.pack(SYNC, self.kind << 4 | self.version, size, self.id_code, self.second, self.fraction)
        return seal(head + self.body)


def seal(data: bytes) -> bytes:
    """Append the checksum, which is CRC-CCITT."""
    return data + crc_hqx(data, 0xFFFF).to_bytes(CHECKSUM_BYTES)


def is_intact(frame: bytes) -> bool:
    # A CRC over the data and its own checksum leaves no remainder.
    return crc_hqx(frame, 0xFFFF) == 0


def decode_text(raw: bytes) -> str:
    """Devices pad with spaces or zeros, and older ones write Latin-1."""
    raw = raw.split(b"\0")[0]
    try:
        return raw.decode().strip()
    except UnicodeDecodeError as error:
        cut_short = error.reason == "unexpected end of data" and not raw[: error.start].isascii()
        return (raw.decode(errors="ignore") if cut_short else raw.decode("latin-1")).strip()


def pack_command(id_code: int, command: Command, second: int = 0, extended: bytes = b"") -> bytes:
    """In the 2005 form where there is one, since devices of both versions take that.

    >>> parse_command(Frame.parse(pack_command(7, Command.START)))
    <Command.START: 2>
    """
    version = VERSION_2011 if command is Command.SEND_CFG3 else VERSION_2005
    return Frame(Kind.COMMAND, id_code, command.to_bytes(2) + extended, second, version=version).pack()


def parse_command(frame: Frame) -> Command:
    code = int.from_bytes(frame.body[:2])
    if frame.kind is not Kind.COMMAND or len(frame.body) < 2 or code not in tuple(Command):
        raise FrameError("it is not one of the standard's commands")
    return Command(code)


def pack_header(id_code: int, text: str, second: int = 0, version: int = VERSION_2011) -> bytes:
    """A header frame is free text about the device. `decode_text(frame.body)` reads it."""
    return Frame(Kind.HEADER, id_code, text.encode(), second, version=version).pack()
