"""The samples that are held in memory, since an incident is known only after its onset."""

from collections import deque
from itertools import chain

import numpy as np

from modewatch.model.block import Block

CHUNK_BYTES = 128 * 1024


class RecentSamples:
    """A zone's last samples, in single precision as PMUs send them. A row once written never changes."""

    def __init__(self, span_s: float, limit_bytes: float) -> None:
        self.count = 0
        """Of the rows that it has ever been given."""
        self._chunks: deque[Block] = deque()
        self._open: Block | None = None
        self._filled = 0
        self.limit(span_s, limit_bytes)

    def limit(self, span_s: float, limit_bytes: float) -> None:
        self._span_s = span_s
        self._chunks = deque(self._chunks, maxlen=max(2, int(limit_bytes / CHUNK_BYTES)))

    def add(self, block: Block) -> None:
        start, self.count = 0, self.count + len(block)
        while start < len(block):
            chunk = self._room_for(block.channels)
            count = min(len(block) - start, len(chunk) - self._filled)
            rows = slice(self._filled, self._filled + count)
            part = block if count == len(block) else block.rows(slice(start, start + count))
            chunk.times[rows], chunk.values[rows] = part.times, part.values
            self._filled += count
            start += count

    def between(self, start: float, end: float, skip: int = 0) -> list[Block]:
        """Views, so this takes no memory. It leaves out the first `skip` rows that it was ever given."""
        found, wanted = [], self.count - skip
        for chunk in chain(
            [self._open.rows(slice(self._filled))] if self._open else [], reversed(self._chunks)
        ):
            if wanted <= 0:
                break
            new, wanted = chunk.rows(slice(-wanted, None)), wanted - len(chunk)
            if len(rows := np.flatnonzero((new.times >= start) & (new.times <= end))):
                found.append(new.rows(slice(rows[0], rows[-1] + 1)))
        return found[::-1]

    def _room_for(self, channels: tuple[str, ...]) -> Block:
        chunk = self._open
        if chunk is not None:
            if self._filled < len(chunk) and (chunk.channels is channels or chunk.channels == channels):
                return chunk
            self._chunks.append(chunk.rows(slice(self._filled)))
            # The lowest of several stamps, so that one wild stamp does not empty the buffer.
            oldest = min(full.times[-1] for full in list(self._chunks)[-2:]) - self._span_s
            while self._chunks[0].times[-1] < oldest:
                self._chunks.popleft()
        rows = max(1, CHUNK_BYTES // (4 * len(channels) + 8))
        self._open = Block(channels, np.empty(rows), np.empty((rows, len(channels)), np.float32))
        self._filled = 0
        return self._open
