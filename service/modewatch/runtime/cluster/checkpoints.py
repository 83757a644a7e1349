"""A zone's checkpoint in JetStream's object store: a line of JSON, then the zone's saved state.

Any checkpoint is true of its position in the stream, so an old one only costs time. A zone has two
objects, which are written in turn, so that one is whole whatever becomes of the other.
"""

import asyncio
import io
import logging
from contextlib import suppress
from functools import partial
from typing import Literal

from nats.js.api import ObjectInfo, ObjectMeta
from nats.js.errors import BadObjectMetaError, DigestMismatchError, ObjectNotFoundError
from nats.js.object_store import ObjectStore
from pydantic import BaseModel, ValidationError

from modewatch.model.errors import InputError
from modewatch.runtime.cluster.copies import Copies
from modewatch.runtime.cluster.store import Store
from modewatch.storage.files import file_name
from modewatch.storage.history import Change, Stored
from modewatch.storage.state import SavedZone

log = logging.getLogger(__name__)

STALL_S = 5.0  # a download that has not moved for so long has lost its server


class Progress(BaseModel):
    """What a worker knows of a zone beside the engine's state."""

    version: Literal[1, 2] = 2
    """Format 1 has no incidents, notices or actions in its lists."""
    position: int = 0
    """Of the last record that the engine has had."""
    copies: Copies = Copies()
    silent_s: float = 0.0
    said: list[Change] = []
    unsent: list[Change] = []
    """Transitions that the MQTT broker lacks."""
    unstored: list[Stored] = []
    """Messages that the history stream lacks."""


class Checkpoints:
    """Give it a connection of its own, so that samples never queue behind a checkpoint."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._good: dict[
            str, tuple[str, int]
        ] = {}  # by zone: the object to keep, and the highest serial number

    async def save(self, zone: str, progress: Progress, state: SavedZone) -> None:
        """One attempt."""
        head = progress.model_copy(update={"version": 2}).model_dump_json().encode()
        data = await asyncio.to_thread(lambda: b"".join([head, b"\n", *state.parts()]))
        kept, serial = self._good.get(zone, ("", 0))
        name = next(name for name in _names(zone) if name != kept)
        await (await self._bucket()).put(name, data, ObjectMeta(name=name, description=str(serial + 1)))
        self._good[zone] = name, serial + 1

    async def load(self, zone: str) -> tuple[Progress, SavedZone] | None:
        """The newest that is whole. Raises InputError if there are some and none can be used."""
        stored = await self._store.insist("read a checkpoint", lambda: self._list(zone))
        serial, problem = max(map(_serial, stored), default=0), None
        self._good[zone] = "", serial
        for info in sorted(stored, key=_serial, reverse=True):
            try:
                found = _unpack(await self._store.insist("read a checkpoint", partial(self._download, info)))
            except InputError as error:
                problem = problem or error
                continue
            if problem:
                log.warning("Zone %r goes on from the checkpoint before its last, as %s.", zone, problem)
            self._good[zone] = info.name, serial
            return found
        if problem:
            raise problem
        return None

    async def _bucket(self) -> ObjectStore:
        return await self._store.jetstream.object_store(self._store.name("checkpoints"))

    async def _list(self, zone: str) -> list[ObjectInfo]:
        bucket, stored = await self._bucket(), []
        for name in _names(zone):
            with suppress(ObjectNotFoundError, BadObjectMetaError):
                stored.append(await bucket.get_info(name))
        return stored

    async def _download(self, info: ObjectInfo) -> bytes:
        # The library would wait for ever for a chunk that is not there.
        chunks = f"$O.{info.bucket}.C.{info.nuid}"
        stream = await self._store.jetstream.stream_info(f"OBJ_{info.bucket}", subjects_filter=chunks)
        if (stream.state.subjects or {}).get(chunks, 0) != info.chunks:
            raise InputError("parts of it are missing")
        buffer, size = io.BytesIO(), 0
        getting = asyncio.create_task((await self._bucket()).get(info.name, buffer))
        try:
            while not (await asyncio.wait([getting], timeout=STALL_S))[0]:
                if size == (size := buffer.tell()):
                    raise TimeoutError
            getting.result()
        except (ObjectNotFoundError, DigestMismatchError):
            raise InputError("it is damaged") from None
        finally:
            getting.cancel()
        return buffer.getvalue()


def _names(zone: str) -> tuple[str, str]:
    return file_name(zone), f"{file_name(zone)}.second"


def _serial(info: ObjectInfo) -> int:
    """Format 1 had one object a zone, without a number."""
    return int(info.description) if info.description and info.description.isdecimal() else 0


def _unpack(data: bytes) -> tuple[Progress, SavedZone]:
    head, _, state = data.partition(b"\n")
    try:
        return Progress.model_validate_json(head), SavedZone.unpack(state)
    except ValidationError:
        raise InputError("it is damaged, or from a later release") from None
