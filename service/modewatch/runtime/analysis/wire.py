"""What passes between the service and an analysis process.

A packet is two lengths, a JSON object, and any bytes that go with it. Samples do not travel in packets: each
zone has a slot in shared memory, and one request under way at a time, whose reply frees the slot again.
"""

import base64
import mmap
import struct
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, Field, TypeAdapter
from pydantic_core import to_json

from modewatch.model.block import Block
from modewatch.model.messages import Alarm, Incident, Message, Status
from modewatch.model.settings.zone import ZoneSettings
from modewatch.monitor.saved import working
from modewatch.runtime.analysis.launching import SLOT_BYTES

LENGTHS = struct.Struct("<IQ")


class Open(BaseModel):
    """Starts a zone's engine: from the file, or else the attached state, or else cold."""

    ask: Literal["open"] = "open"
    zone: str
    settings: ZoneSettings
    path: Path | None = None


class Resume(BaseModel):
    """See `Monitor.resume`."""

    ask: Literal["resume"] = "resume"
    alarms: list[Alarm]
    last_seen: float | None


class Feed(BaseModel):
    """Samples wait in the zone's slot, or else are attached."""

    ask: Literal["feed"] = "feed"
    channels: tuple[str, ...] | None
    """None if they are the same as last time."""
    rows: int
    rate_hz: float | None
    has_unlocked: bool
    silent_sources: tuple[str, ...]


class Silence(BaseModel):
    """See `Monitor.silence`."""

    ask: Literal["silence"] = "silence"
    seconds: float
    host_time: float


class Retune(BaseModel):
    """The engine goes on from where it is, with other settings."""

    ask: Literal["retune"] = "retune"
    settings: ZoneSettings


class Save(BaseModel):
    """Without a path the state comes with the reply. With one, a reply that is `written` follows later."""

    ask: Literal["save"] = "save"
    path: Path | None
    status: Status | None


class Close(BaseModel):
    """Forgets the engine."""

    ask: Literal["close"] = "close"


Request = Open | Resume | Feed | Silence | Retune | Save | Close
REQUEST: TypeAdapter[tuple[int, Request]] = TypeAdapter(
    tuple[int, Annotated[Request, Field(discriminator="ask")]]
)


class Reply(BaseModel):
    """To any request. Only the fields that it has something to say in are set."""

    slot: int = -1
    """That of no zone in the first reply, which says that the process is ready."""
    has_failed: bool = False
    """The engine raised, and is gone."""
    problem: str = ""
    """Why a state cannot be used, made or written, or why samples are refused."""
    written: int | None = None
    """The size of a state whose writing has ended, well or not. This reply answers no request."""
    time: float | None = None
    sequence: int = 0
    """The engine's last snapshot, and its number."""
    is_warm: bool = False
    status: Status | None = None
    """From the saved state."""
    messages: list[Annotated[Message, Field(discriminator="type")]] = []
    followed: list[Alarm | Incident] = []
    """What is in force after `Resume`."""
    counts: dict[str, int] = {}
    guidance: Any = None
    spectrum: Any = None
    """These two come if they have changed, as `flattened` makes them."""


def packet(content: BaseModel, attached_bytes: int = 0, slot: int | None = None) -> bytes:
    """All but the attached bytes. A request has a `slot`."""
    fields = content.model_dump()  # pydantic's own JSON would turn infinity into null
    text = to_json(fields if slot is None else (slot, fields), inf_nan_mode="constants")
    return LENGTHS.pack(len(text), attached_bytes) + text


def flattened(value: object) -> Any:
    """One of the engine's values, with its arrays, as plain JSON."""
    arrays = working.Arrays()
    tree = working.encode(value, arrays)
    return tree, {
        name: (array.dtype.str, array.shape, base64.b64encode(array.tobytes()).decode())
        for name, array in arrays.items()
    }


def rebuilt(flat: Any) -> Any:
    tree, packed = flat
    arrays = {
        name: np.frombuffer(bytearray(base64.b64decode(data)), kind).reshape(shape)
        for name, (kind, shape, data) in packed.items()
    }
    return working.decode(tree, arrays)


def rows_that_fit(channels: int) -> int:
    return SLOT_BYTES // (8 + 9 * channels)


def slot_of(memory: mmap.mmap | None, slot: int) -> memoryview:
    assert memory is not None
    return memoryview(memory)[slot * SLOT_BYTES : (slot + 1) * SLOT_BYTES]


def bytes_of(block: Block) -> int:
    return len(block) * (8 + 9 * len(block.channels))


def put_samples(room: memoryview | bytearray, block: Block, known: tuple[str, ...]) -> Feed:
    """`known` are the channels of the slot's last samples."""
    times, values, unlocked = _arrays(room, len(block), len(block.channels))
    times[:], values[:] = block.times, block.values
    if block.unlocked is not None:
        unlocked[:] = block.unlocked
    return Feed(
        channels=None if block.channels is known else block.channels,
        rows=len(block),
        rate_hz=block.rate_hz,
        has_unlocked=block.unlocked is not None,
        silent_sources=block.silent_sources,
    )


def take_samples(room: memoryview | bytes, feed: Feed, known: tuple[str, ...]) -> Block:
    """A copy, as the engine may keep some of it."""
    channels = known if feed.channels is None else feed.channels
    times, values, unlocked = _arrays(room, feed.rows, len(channels))
    flags = unlocked.copy() if feed.has_unlocked else None
    return Block(channels, times.copy(), values.copy(), feed.rate_hz, flags, feed.silent_sources)


def _arrays(room: memoryview | bytes | bytearray, rows: int, channels: int) -> tuple[np.ndarray, ...]:
    return (
        np.ndarray(rows, float, room),
        np.ndarray((rows, channels), float, room, 8 * rows),
        np.ndarray((rows, channels), bool, room, 8 * rows * (1 + channels)),
    )
