"""The short way from a socket to the zones, for a connection whose frames follow on each other.

It is laid anew after every frame that has gone the long way: through the inbox, the source's task, the
splitter, the receiver and the connection's states. Whatever is not simply the next data frame goes there too.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

from modewatch.c37118.checksum import is_intact
from modewatch.c37118.stream import Stream
from modewatch.model.block import Block
from modewatch.model.health import SourceHealth

HEAD_BYTES = 6  # SYNC, FRAMESIZE and IDCODE
MOST_FRAMES = 25  # in one read. The long way decodes more than that faster, as one block

Pass = Callable[[Block, float], bool]
"""Takes a block and the monotonic time at which it came, without waiting.

False asks that the next go the long way, where a source can be paused.
"""


class Seat(NamedTuple):
    """A lane's place in a `Convoy`."""

    after: float
    """The convoy takes the frames after this stamp."""
    put: Callable[[bytes], None]
    disband: Callable[[], None]


class Lane:
    """Takes the stream's frames that are like `last`. `channels` and `delay_s` are its source's."""

    def __init__(
        self,
        stream: Stream,
        last: bytes,
        channels: tuple[str, ...],
        delay_s: float,
        health: SourceHealth,
        pass_on: Pass,
    ) -> None:
        self.stream, self.channels, self.delay_s, self.health = stream, channels, delay_s, health
        self.rest = b""
        """The bytes that it has not used."""
        self.seat: Seat | None = None
        self.on_end: Callable[[bytes], None] | None = None
        """Takes the rest, which must go the long way. The lane is open for as long as this is set."""
        self._head, self._size, self._pass = last[:HEAD_BYTES], len(last), pass_on
        self._may_go_on = True

    def take(self, data: bytes) -> None:
        size, self.rest = self._size, self.rest + data
        is_sound = len(self.rest) <= MOST_FRAMES * size
        while is_sound and len(self.rest) >= size:
            frame, self.rest, seat = self.rest[:size], self.rest[size:], self.seat
            is_sound = frame.startswith(self._head) and is_intact(frame)
            if is_sound and seat and self.stream.newest >= seat.after:
                seat.put(frame)
            elif is_sound and self.pass_on(frame, time.monotonic()):
                is_sound = self._may_go_on
            else:
                is_sound, self.rest = False, frame + self.rest
        if not is_sound:
            self.close()

    def pass_on(self, frame: bytes, at_s: float) -> bool:
        """False if it is not simply the next frame."""
        if (block := self.stream.decode_next(frame, self.channels, self.delay_s)) is None:
            return False
        self.health.snapshots += 1
        self._may_go_on = self._pass(block, at_s)
        return True

    def close(self) -> None:
        if self.seat:
            self.seat.disband()
        on_end, self.on_end = self.on_end, None
        if on_end:
            rest, self.rest = self.rest, b""
            on_end(rest)
