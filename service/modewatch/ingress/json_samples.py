"""JSON to blocks: `{"time": 1700000000.02, "values": {"OSLO.freq": 50.01}}`, or lists for a batch."""

import json
from typing import Any

import numpy as np

from modewatch.model.block import Block, Floats
from modewatch.model.limits import MAX_CHANNELS, MAX_NAME_CHARACTERS, MAX_STREAMS

LATEST_S = 1e11  # the year 5138. A UNIX time in milliseconds is above it
MAX_CELLS = 2**22  # of one block: 32 MB
NUMBERS = {int, float, type(None)}


class BadMessage(ValueError):
    """The text gives the cause and the remedy."""

    def __init__(self, text: str, fault: str = "corrupt") -> None:
        super().__init__(text)
        self.fault = fault


class JsonSamples:
    """Messages that share a channel are one stream, whose blocks have every channel it has ever named.

    >>> JsonSamples().read(b'{"time": [1, 1.1], "values": {"OSLO.freq": [50.01, null]}}').values.tolist()
    [[50.01], [nan]]
    """

    def __init__(self) -> None:
        self._stream_of: dict[str, tuple[str, ...]] = {}
        self._streams = 0

    def read(self, payload: bytes) -> Block:
        try:
            message = json.loads(payload)
        except (ValueError, RecursionError):
            raise BadMessage("a message is neither JSON nor C37.118. Check the topic") from None
        by_name = message.get("values") if isinstance(message, dict) else None
        if not isinstance(by_name, dict) or not by_name or "time" not in message:
            raise BadMessage(
                'a message lacks "time" or "values". Send {"time": 1.5, "values": {"A.freq": 50}}'
            )
        times, values = _arrays(message["time"], list(by_name.values()))
        names = tuple(by_name)
        channels = self._stream_of.get(names[0], ())
        if names != channels:
            channels = self._stream(names)
            values = _spread(values, names, channels)
        return Block(channels, times, values)

    def _stream(self, names: tuple[str, ...]) -> tuple[str, ...]:
        new = [name for name in names if name not in self._stream_of]
        streams = {id(stream): stream for name in names if (stream := self._stream_of.get(name))}
        if not new and len(streams) == 1:
            return self._stream_of[names[0]]
        if not all(name.isprintable() and 0 < len(name) <= MAX_NAME_CHARACTERS for name in new):
            why = f"a channel's name is empty, unprintable or over {MAX_NAME_CHARACTERS} characters"
            raise BadMessage(f"{why}. Name it like OSLO.freq")
        if len(self._stream_of) + len(new) > MAX_CHANNELS or self._streams - len(streams) >= MAX_STREAMS:
            why = f"it has over {MAX_CHANNELS} channels or {MAX_STREAMS} streams"
            raise BadMessage(f"{why}. Narrow the topic", "refused")
        channels = (*(name for stream in streams.values() for name in stream), *new)
        self._stream_of.update(dict.fromkeys(channels, channels))
        self._streams += 1 - len(streams)
        return channels


def _arrays(time: Any, columns: list[Any]) -> tuple[Floats, Floats]:
    if not isinstance(time, list):
        time, cells = [time], columns
    elif time and all(isinstance(column, list) and len(column) == len(time) for column in columns):
        cells = [cell for column in columns for cell in column]
    else:
        raise BadMessage('a batch is empty or uneven. Give each channel a list as long as "time"')
    if not {*map(type, time), *map(type, cells)} <= NUMBERS:
        raise BadMessage("a time or a value is not a number. Send numbers without quotes, and null for none")
    try:
        times, values = np.array(time, float), np.array(cells, float)
    except OverflowError:
        raise BadMessage("a number is too large. Send null for a missing value") from None
    if not (np.abs(times) < LATEST_S).all():
        raise BadMessage("a time is missing or out of range. Send UNIX time in seconds, not milliseconds")
    values[np.isinf(values)] = np.nan
    return times, np.ascontiguousarray(values.reshape(len(columns), len(times)).T)


def _spread(values: Floats, names: tuple[str, ...], channels: tuple[str, ...]) -> Floats:
    if len(values) * len(channels) > MAX_CELLS:
        raise BadMessage(f"a batch spans over {MAX_CELLS} samples. Send shorter ones", "refused")
    column = {name: index for index, name in enumerate(channels)}
    spread = np.full((len(values), len(channels)), np.nan)
    spread[:, [column[name] for name in names]] = values
    return spread
