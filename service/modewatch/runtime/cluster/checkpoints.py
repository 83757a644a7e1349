"""A zone's checkpoint in JetStream's object store: a line of JSON, then the zone's saved state.

Any checkpoint is true of its position in the stream, so an old one only costs time.
"""

import asyncio
import io
from typing import Literal

from nats.js.errors import DigestMismatchError, ObjectNotFoundError
from pydantic import BaseModel, ValidationError

from modewatch.model.errors import InputError
from modewatch.model.messages import Alarm
from modewatch.runtime.cluster.copies import Copies
from modewatch.runtime.cluster.store import Store
from modewatch.storage.files import file_name
from modewatch.storage.history import Stored
from modewatch.storage.state import SavedZone

STALL_S = 5.0  # a download that has not moved for so long has lost its server


class Progress(BaseModel):
    """What a worker knows of a zone beside the engine's state."""

    version: Literal[1] = 1
    position: int = 0
    """Of the last record that the engine has had."""
    copies: Copies = Copies()
    silent_s: float = 0.0
    said: list[Alarm] = []
    unsent: list[Alarm] = []
    """Transitions that the MQTT broker lacks."""
    unstored: list[Stored] = []
    """Messages that the history stream lacks."""


class Checkpoints:
    def __init__(self, store: Store) -> None:
        """Give it a connection of its own, so that samples never queue behind a checkpoint."""
        self._store = store

    async def save(self, zone: str, progress: Progress, state: SavedZone) -> None:
        """One attempt."""
        head = progress.model_dump_json().encode()
        data = await asyncio.to_thread(lambda: b"".join([head, b"\n", *state.parts()]))
        bucket = await self._store.jetstream.object_store(self._store.name("checkpoints"))
        await bucket.put(file_name(zone), data)

    async def load(self, zone: str) -> tuple[Progress, SavedZone] | None:
        """Raises InputError if there is one and it cannot be used."""
        data = await self._store.insist("read a checkpoint", lambda: self._download(zone))
        if data is None:
            return None
        head, _, state = data.partition(b"\n")
        try:
            return Progress.model_validate_json(head), SavedZone.unpack(state)
        except ValidationError:
            raise InputError("it is damaged, or from a later release") from None

    async def _download(self, zone: str) -> bytes | None:
        bucket = await self._store.jetstream.object_store(self._store.name("checkpoints"))
        buffer, size = io.BytesIO(), 0
        getting = asyncio.create_task(bucket.get(file_name(zone), buffer))
        try:
            while not (await asyncio.wait([getting], timeout=STALL_S))[0]:
                if size == (size := buffer.tell()):
                    raise TimeoutError
            getting.result()
        except ObjectNotFoundError:
            return None
        except DigestMismatchError:
            raise InputError("it is damaged") from None
        finally:
            getting.cancel()
        return buffer.getvalue()
