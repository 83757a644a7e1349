"""Reads a stream of JSON whose names are a vendor's, just as the columns of a file are read."""

import numpy as np

from modewatch.model.block import Block, join
from modewatch.model.channels import Channel
from modewatch.model.errors import InputError
from modewatch.naming.corrections import CorrectionList
from modewatch.naming.headers import label_of
from modewatch.recordings.channel_map import ChannelMap, Heading
from modewatch.recordings.options import ReadOptions

# The first samples wait until there are enough to judge, and then go on together.
JUDGED_S, JUDGED_CELLS = 4.0, 500_000
MOST_COLUMNS = 2000  # of one stream. Judging more would hold up the service for seconds


class _JsonStream:
    """One set of names."""

    def __init__(self, names: tuple[str, ...], prefix: str, corrections: CorrectionList) -> None:
        self.names, self.notes = names, dict[str, str]()
        self._held: list[Block] = []
        self._map: ChannelMap | None = None
        # A correction that names a vendor's tag says what it is, and must still find it.
        self._as_sent = [
            at for at, name in enumerate(names) if corrections.renames(prefix + name) or _is_plain(name)
        ]
        self._read = sorted(set(range(len(names))) - set(self._as_sent))
        is_named = any(label_of([names[at]]).quantity for at in self._read)
        self._is_as_sent = (bool(self._as_sent) and not is_named) or len(self._read) > MOST_COLUMNS
        # Sent alone, an angle cannot be held against anything that would show whose it is.
        self._is_as_sent |= len(names) == 1 and label_of(names).is_any_angle
        self._prefix, self._corrections, self._channels = prefix, corrections, names

    def take(self, block: Block) -> list[Block]:
        if self._is_as_sent:
            return [block]
        if self._map is None:
            self._held.append(block)
            span_s, rows = block.times[-1] - self._held[0].times[0], sum(map(len, self._held))
            if abs(span_s) < JUDGED_S and rows < min(JUDGED_CELLS / len(self.names), 1000):
                return []
            block, self._held = join(self._held), []
            self._decide(block)
        if self._map is None:
            return [block]
        read = self._map.block(block.times, block.values[:, self._read])
        return [Block(self._channels, block.times, np.hstack([block.values[:, self._as_sent], read.values]))]

    def _decide(self, block: Block) -> None:
        headings = [Heading(self.names[at], [self.names[at]]) for at in self._read]
        options = ReadOptions().for_monitor(self._corrections.without_prefix(self._prefix))
        sample, notes = (block.times, block.values[:, self._read]), dict[str, str]()
        try:
            found = ChannelMap(headings, sample, options, notes, is_live=True)
        except InputError as error:
            self._is_as_sent, self.notes = True, {"names": f"its names are taken as sent, since {error}"}
            return
        channels = (*(self.names[at] for at in self._as_sent), *found.channels)
        if len(set(channels)) == len(channels):
            self._map, self._channels, self.notes = found, channels, notes
        else:
            self._is_as_sent = True


def _is_plain(name: str) -> bool:
    return bool(Channel.parse(name).quantity)


class VendorNames:
    """Gives each stream's blocks the channels that its names and its first samples show."""

    def __init__(self, prefix: str = "") -> None:
        self._prefix = prefix
        self._streams: dict[str, _JsonStream] = {}

    @property
    def notes(self) -> dict[str, str]:
        return {subject: note for stream in self._streams.values() for subject, note in stream.notes.items()}

    def take(self, block: Block, corrections: CorrectionList) -> list[Block]:
        names = block.channels
        stream = self._streams.get(names[0])
        if stream is None or stream.names is not names:
            for name in names:  # the streams that this one has swallowed
                self._streams.pop(name, None)
            stream = self._streams[names[0]] = _JsonStream(names, self._prefix, corrections)
        return stream.take(block)
