"""Cuts a stream of bytes into frames, and finds the next one after junk or damage."""

import re
import struct
from collections.abc import Callable
from itertools import pairwise

from modewatch.c37118.frames import LARGEST_BYTES, SMALLEST_BYTES, is_intact
from modewatch.model.health import no_faults

# SYNC, then one of the six kinds in version 2005 or 2011, then FRAMESIZE.
START = re.compile(rb"\xaa[\x01\x02\x11\x12\x21\x22\x31\x32\x41\x42\x51\x52](?=(..))", re.DOTALL)

# Junk can be full of false starts that each ask for a long checksum. So that the work stays in
# proportion to the input, each byte received pays for this many bytes of searching.
SEARCH_PER_BYTE = 16
SEARCH_RESERVE = 16 * LARGEST_BYTES


class Splitter:
    """
    >>> from modewatch.c37118.frames import pack_header
    >>> splitter, frame = Splitter(), pack_header(7, "hello")
    >>> splitter.feed(b"junk" + frame[:9]), splitter.feed(frame[9:]) == [frame], splitter.faults["corrupt"]
    ([], True, 1)
    """

    def __init__(
        self, faults: dict[str, int] | None = None, check: Callable[[bytes], bool] = is_intact
    ) -> None:
        self._check = check
        self.faults = no_faults() if faults is None else faults
        """Each stretch of junk or damaged frames counts once, as `corrupt`."""
        self.wrong_checksums = 0
        """Frames that are whole, as the start of the next one shows, but fail their checksum."""
        self._buffer = b""
        self._failed_end = -1  # where in the buffer the last such frame would end
        self._searching = False
        self._last_size = 0
        self._credit = SEARCH_RESERVE

    @property
    def is_mid_frame(self) -> bool:
        return bool(self._buffer)

    def feed(self, data: bytes) -> list[bytes]:
        """The frames that these bytes complete. Each has passed its checksum."""
        buffer, at, frames = self._buffer + data, 0, []
        self._credit = min(self._credit, SEARCH_RESERVE) + SEARCH_PER_BYTE * len(data)
        while len(buffer) - at >= SMALLEST_BYTES:
            start = START.match(buffer, at)
            size = int.from_bytes(start[1]) if start else 0
            if at + size > len(buffer):
                # A damaged FRAMESIZE must not hold back the good frames that follow it.
                ahead = None if size == self._last_size else self._frame_ahead(buffer, at)
                if ahead is None:
                    break
                at = self._skip_to(ahead)
            elif frame := self._checked(buffer, at, size):
                frames.append(frame)
                at, self._last_size, self._searching = at + size, size, False
            else:
                if size >= SMALLEST_BYTES and at >= self._failed_end:
                    self.wrong_checksums += at == self._failed_end
                    self._failed_end = at + size
                start = START.search(buffer, at + 1)
                at = self._skip_to(start.start() if start else len(buffer) - 3)
        self._buffer, self._failed_end = buffer[at:], max(self._failed_end - at, -1)
        return frames

    def _checked(self, buffer: bytes, at: int, size: int) -> bytes | None:
        if size < SMALLEST_BYTES or (self._searching and size > self._credit):
            return None
        frame = buffer[at : at + size]
        if self._check(frame):
            return frame
        self._credit -= size
        return None

    def _frame_ahead(self, buffer: bytes, at: int) -> int | None:
        while self._credit > 2 * LARGEST_BYTES:
            start = START.search(buffer, at + 1)
            self._credit -= (start.start() if start else len(buffer)) - at + SMALLEST_BYTES
            if start is None:
                break
            at, size = start.start(), int.from_bytes(start[1])
            if at + size <= len(buffer) and self._checked(buffer, at, size):
                return at
        return None

    def _skip_to(self, at: int) -> int:
        self.faults["corrupt"] += not self._searching
        self._searching = True
        return at


WRONG_CHECKSUMS = (
    "its frames look like C37.118, but every checksum is wrong, as when a device swaps the checksum's "
    "bytes or uses another CRC. Have the device or its gateway mended"
)
FEW_WRONG_CHECKSUMS = 3  # so many frames end to end are no accident of junk
IEEE_1344 = "it is IEEE 1344, the forerunner of C37.118, which is not supported: set the device to C37.118"
IEEE_1344_BYTES = 8192  # enough for the four frames that tell it


def is_ieee_1344(head: bytes) -> bool:
    """Whether a stream begins with four IEEE 1344 frames: each a stamp, a count and an 11-bit length."""
    at, seconds = 0, list[int]()
    while len(seconds) < 4 and at + 8 <= len(head):
        second, status = struct.unpack_from(">I2xH", head, at)
        if status & 0x7FF < 10:
            return False
        seconds.append(second)
        at += status & 0x7FF
    in_step = all(0 <= later - earlier <= 2 for earlier, later in pairwise(seconds))
    # Its seconds count from 1900, so that any date since 1968 has the top bit set. Text never does.
    return len(seconds) == 4 and in_step and seconds[0] >> 31 == 1 and not START.match(head)
