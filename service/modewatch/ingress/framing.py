"""Frames from the bytes of several senders or topics, each of which may stop in mid-frame."""

from collections.abc import Hashable

from modewatch.c37118.checksum import is_intact
from modewatch.c37118.splitter import (
    FEW_WRONG_CHECKSUMS,
    IEEE_1344,
    IEEE_1344_BYTES,
    WRONG_CHECKSUMS,
    Splitter,
    is_ieee_1344,
)

MAX_UNFINISHED = 256  # senders with part of a frame, each of up to 64 kB


class Framing:
    """Keeps a splitter for each sender."""

    def __init__(self, faults: dict[str, int]) -> None:
        self._faults = faults
        self._splitters: dict[Hashable, Splitter] = {}
        self._head = b""
        self._has_frames = False

    def is_mid_frame(self, origin: Hashable) -> bool:
        return origin in self._splitters and self._splitters[origin].is_mid_frame

    def feed(self, origin: Hashable, data: bytes) -> list[bytes]:
        if (splitter := self._splitters.get(origin)) is None:
            if len(self._splitters) >= MAX_UNFINISHED:
                self._make_room()
            splitter = self._splitters[origin] = Splitter(self._faults, is_intact)
        frames = splitter.feed(data)
        if not self._has_frames:
            self._has_frames = bool(frames)
            self._head += data[: IEEE_1344_BYTES - len(self._head)]
        return frames

    def _make_room(self) -> None:
        unfinished = [item for item in self._splitters.items() if item[1].is_mid_frame]
        self._splitters = dict(unfinished[-MAX_UNFINISHED // 2 :])
        self._faults["overflow"] += len(unfinished) - len(self._splitters)

    @property
    def complaint(self) -> str:
        """What to say if bytes have come, but never a frame."""
        if self._has_frames or not self._head:
            return ""
        if is_ieee_1344(self._head):
            return IEEE_1344
        if any(splitter.wrong_checksums >= FEW_WRONG_CHECKSUMS for splitter in self._splitters.values()):
            return WRONG_CHECKSUMS
        return "what it sends is not C37.118. Check the port, the device's protocol, and whether it wants TLS"
