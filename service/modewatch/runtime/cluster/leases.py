"""Who serves which zone: a key a zone in a JetStream bucket, which forgets a key that is not renewed.

Every write names the revision that it replaces, so the bucket's leader alone decides.
"""

import asyncio
import math
import random
import time
import uuid
from collections.abc import Iterable
from contextlib import suppress

from modewatch.runtime.cluster.store import LEASE_S, TROUBLE, Entry, Store

ROUND_S = 0.25
RENEW_S = LEASE_S / 4
SETTLE_S = 1.0  # after a start or an election, those who held zones get this long to renew them first
GIVE_UP_S = 15.0  # longer than an election, in which nobody can renew and nobody can take over
FREE = b""


class Lease:
    def __init__(self, store: Store, key: str, holder: bytes) -> None:
        self._store, self._holder = store, holder
        self.subject = f"$KV.{store.name('leases')}.{key}"
        self.renewed_s = -math.inf
        """When the last renewal that succeeded was begun."""
        self._revision = 0
        self._writing = asyncio.Lock()

    async def renew(self, seen: Entry | None) -> bool:
        """Take it or keep it, given what the bucket seems to hold. False if that did not work."""
        if seen and seen.data not in (self._holder, FREE):
            return False
        return await self._write(self._holder, seen.position if seen else 0)

    def is_lost(self, seen: Entry | None) -> bool:
        is_taken = seen is not None and seen.position > self._revision and seen.data != self._holder
        return is_taken or time.monotonic() - self.renewed_s > GIVE_UP_S

    async def confirm(self) -> None:
        """Returns once it has been renewed after this call, which for a lost one is never."""
        asked_s = time.monotonic()
        await self._write(self._holder)
        while self.renewed_s < asked_s:  # noqa: ASYNC110
            await asyncio.sleep(ROUND_S / 5)

    async def release(self) -> None:
        await self._write(FREE)

    async def _write(self, value: bytes, revision: int | None = None) -> bool:
        async with self._writing:
            begun_s, last = time.monotonic(), self._revision if revision is None else revision
            with suppress(*TROUBLE):
                if position := await self._store.append_after(self.subject, value, last):
                    self._revision, self.renewed_s = position, begun_s
                    return True
        return False


class Leases:
    """One worker's part. Each takes free zones up to an even share, and gives back what it has beyond."""

    def __init__(self, store: Store, zones: Iterable[str], instance: str) -> None:
        token = uuid.uuid4().hex  # since two workers may have been given one name
        self._store, self._holder = store, f"{token} {instance}".encode()
        self._own = Lease(store, f"worker.{token}", self._holder)
        self._zones = {zone: Lease(store, f"zone.{zone.encode().hex()}", self._holder) for zone in zones}
        self._steady_since_s = math.inf
        self.held: dict[str, Lease] = {}
        self.is_leaving = False
        self._workers = 1

    @property
    def share(self) -> int:
        return 0 if self.is_leaving else math.ceil(len(self._zones) / self._workers)

    @property
    def unheard_s(self) -> float:
        """Since JetStream last took a renewal of ours."""
        return time.monotonic() - self._own.renewed_s

    async def round(self) -> None:
        """Renew, let go of what is lost, and take what is free. Call it every ROUND_S."""
        table = await self._table()
        for zone, lease in list(self.held.items()):
            if lease.is_lost(table.get(lease.subject) if table else None):
                del self.held[zone]
        if table is None:
            self._steady_since_s = math.inf
            return
        now_s = time.monotonic()
        due = [lease for lease in (self._own, *self.held.values()) if now_s - lease.renewed_s >= RENEW_S]
        await asyncio.gather(*(lease.renew(table.get(lease.subject)) for lease in due))
        if self.unheard_s > 2 * RENEW_S:
            self._steady_since_s = math.inf
        elif self._steady_since_s > now_s:
            self._steady_since_s = time.monotonic()
        elif now_s - self._steady_since_s >= SETTLE_S:
            await self._take_free(table)

    async def release(self, zone: str) -> None:
        if lease := self.held.pop(zone, None):
            await lease.release()

    async def leave(self) -> None:
        await asyncio.gather(self._own.release(), *map(self.release, list(self.held)))

    async def _table(self) -> dict[str, Entry] | None:
        bucket = self._store.name("leases")
        try:
            entries = await self._store.fetch(f"KV_{bucket}", multi_last=[f"$KV.{bucket}.>"])
        except TROUBLE:
            return None
        return {entry.subject: entry for entry in entries}

    async def _take_free(self, table: dict[str, Entry]) -> None:
        taken = {subject for subject, entry in table.items() if entry.data != FREE}
        workers = {subject for subject in taken if subject.split(".")[2] == "worker"} | {self._own.subject}
        self._workers = len(workers)
        free = [
            zone
            for zone, lease in self._zones.items()
            if lease.subject not in taken and zone not in self.held
        ]
        for zone in random.sample(free, len(free)):
            lease = self._zones[zone]
            if len(self.held) < self.share and await lease.renew(table.get(lease.subject)):
                self.held[zone] = lease
