"""The short way from a socket to the zones, for a connection whose frames follow on each other.

It is laid anew after every frame that has gone the long way: through the inbox, the source's task, the
splitter, the receiver and the connection's states. Whatever is not simply the next data frame goes there too.
"""

from collections.abc import Callable

from modewatch.c37118.checksum import is_intact
from modewatch.c37118.stream import Stream
from modewatch.model.block import Block
from modewatch.model.health import SourceHealth

HEAD_BYTES = 6  # SYNC, FRAMESIZE and IDCODE
MOST_FRAMES = 25  # in one read. The long way decodes more than that faster, as one block

Pass = Callable[[Block], bool]
"""Takes a block without waiting. False asks that the next go the long way, where a source can be paused."""


class Lane:
    """Takes the stream's frames that are like `last`. `channels` and `delay_s` are its source's."""

    __slots__ = ("_channels", "_delay_s", "_head", "_health", "_pass", "_size", "_stream", "rest")

    def __init__(
        self,
        stream: Stream,
        last: bytes,
        channels: tuple[str, ...],
        delay_s: float,
        health: SourceHealth,
        pass_on: Pass,
    ) -> None:
        self.rest = b""
        """The bytes that it has not used."""
        self._stream, self._head, self._size = stream, last[:HEAD_BYTES], len(last)
        self._channels, self._delay_s, self._health, self._pass = channels, delay_s, health, pass_on

    def take(self, data: bytes) -> bool:
        """False once the lane has ended. Its `rest` must then go the long way."""
        size, self.rest = self._size, self.rest + data
        if len(self.rest) > MOST_FRAMES * size:
            return False
        while len(self.rest) >= size:
            frame = self.rest[:size]
            if not (frame.startswith(self._head) and is_intact(frame)):
                return False
            if (block := self._stream.decode_next(frame, self._channels, self._delay_s)) is None:
                return False
            self.rest = self.rest[size:]
            self._health.snapshots += 1
            if not self._pass(block):
                return False
        return True
