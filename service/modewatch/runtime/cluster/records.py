"""What a zone's stream holds: a line of JSON, and after it the arrays.

A silence is a record too. The engine's every input is then in the stream, so whoever reads it from
a checkpoint comes to the same alarms.
"""

import json
import zlib
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from modewatch.model.block import Block
from modewatch.model.errors import InputError
from modewatch.model.limits import MAX_CHANNELS, MAX_NAME_CHARACTERS

VERSION = 1
LAYOUTS_KEPT = 1024


@dataclass(frozen=True)
class Samples:
    block: Block
    writer: str
    """One run of one ingress."""
    host_time: float
    """The writer's clock when it wrote them."""
    age_s: float
    """How old the last snapshot was by then."""

    def pack(self) -> bytes:
        block, names = self.block, _packed_names(self.block.channels)
        head = {"version": VERSION, "host_time": self.host_time, "writer": self.writer, "age_s": self.age_s}
        head |= {"rate_hz": block.rate_hz, "rows": len(block), "names": len(names)}
        head |= {"silent_sources": block.silent_sources} if block.silent_sources else {}
        arrays = [np.asarray(numbers, "<f8").tobytes() for numbers in (block.times, block.values)]
        flags = b"" if block.unlocked is None else np.packbits(block.unlocked).tobytes()
        return b"".join([json.dumps(head).encode(), b"\n", names, *arrays, flags])


@dataclass(frozen=True)
class Silence:
    seconds: float
    host_time: float

    def pack(self) -> bytes:
        return json.dumps(
            {"version": VERSION, "host_time": self.host_time, "silent_s": self.seconds}
        ).encode()


def unpack(data: bytes) -> Samples | Silence:
    line, _, body = data.partition(b"\n")
    try:
        head = json.loads(line)
        if head["version"] > VERSION:
            raise InputError(f"it is from a later release (format {head['version']}). Upgrade this worker")
        if "silent_s" in head:
            return Silence(float(head["silent_s"]), float(head["host_time"]))
        block = _block(body, head["names"], head["rows"], head["rate_hz"])
        if silent := head.get("silent_sources"):
            block = replace(block, silent_sources=tuple(map(str, silent)))
        return Samples(block, str(head["writer"]), float(head["host_time"]), float(head["age_s"]))
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, zlib.error):
        raise InputError("it is damaged. Check what else writes to this subject") from None


def _block(body: bytes, start: int, rows: int, rate_hz: float | None) -> Block:
    channels = _names(body[:start])
    if rows < 1:
        raise ValueError
    numbers = np.frombuffer(body, "<f8", rows * (1 + len(channels)), start).copy()
    values, unlocked = numbers[rows:].reshape(rows, len(channels)), None
    if flags := body[start + numbers.nbytes :]:
        unlocked = np.unpackbits(np.frombuffer(flags, np.uint8))[: values.size].reshape(values.shape) > 0
    return Block(channels, numbers[:rows], values, rate_hz, unlocked)


@lru_cache(LAYOUTS_KEPT)
def _packed_names(channels: tuple[str, ...]) -> bytes:
    return zlib.compress(json.dumps(channels).encode())


@lru_cache(LAYOUTS_KEPT)
def _names(packed: bytes) -> tuple[str, ...]:
    """The same tuple each time, which the engine knows again at a glance."""
    text = zlib.decompressobj().decompress(packed, MAX_CHANNELS * MAX_NAME_CHARACTERS)
    return tuple(map(str, json.loads(text)))
