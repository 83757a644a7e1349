"""The cluster's streams and buckets in JetStream, and the few calls that members make on them.

Streams are read by position, with JetStream's direct get, and new samples come by its republishing.
A consumer would be one more thing to elect a leader for when a server is lost.
"""

import asyncio
import json
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from typing import NamedTuple, TypeVar

import nats.errors
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js import api
from nats.js.errors import APIError, NotFoundError

from modewatch.model.errors import InputError
from modewatch.model.escaping import level
from modewatch.model.settings.service import ClusterSettings
from modewatch.runtime import mqtt_queue
from modewatch.runtime.preflight import Checked

log = logging.getLogger(__name__)

TROUBLE = (nats.errors.Error, OSError)  # all that a lost server or an election can raise
REQUEST_S = 1.0  # a request that an election has swallowed is made again after this
RETRY_S = 0.1
LEASE_S = 4.0
KEEP_S = 7 * 86_400  # history that a member has not yet copied, and the checkpoint of a stopped cluster
HISTORY_BYTES = 500_000_000
BATCH, BATCH_BYTES = 1024, 2**21
COMPLAIN_EVERY_S = 60.0
OLDEST_SERVER = (2, 11)  # the first that reads a stream in batches by direct get
WRONG_LAST_SEQUENCE = (10071, 10164)

T = TypeVar("T")


class Entry(NamedTuple):
    subject: str
    position: int
    data: bytes

    @classmethod
    def of(cls, message: Msg) -> "Entry":
        """From an answer to a direct get, or a republished message."""
        headers = message.headers or {}
        return cls(headers["Nats-Subject"], int(headers["Nats-Sequence"]), message.data)


class Store:
    """One connection to the cluster's NATS servers."""

    def __init__(self, client: Client, settings: ClusterSettings) -> None:
        self.client, self.settings = client, settings
        self.jetstream = client.jetstream(timeout=REQUEST_S)
        self._complained_s: dict[str, float] = {}

    def name(self, kind: str) -> str:
        """Of a stream or a bucket."""
        return f"{self.settings.name}-{kind}"

    def subject(self, kind: str, of: str | None = None) -> str:
        """For a zone or a member, or else for all."""
        return f"{self.settings.name}.{kind}.{'*' if of is None else level(of)}"

    async def create(self, *, update: bool = True) -> None:
        """Make what is missing. With `update`, apply our limits to what is there."""
        settings, jetstream = self.settings, self.jetstream
        await self._create_stream(
            "samples",
            update,
            max_age=settings.samples_keep_s,
            max_bytes=int(settings.samples_limit_mb * 1e6),
            republish=api.RePublish(
                src=self.subject("samples"), dest=f"{settings.name}.new.{{{{wildcard(1)}}}}"
            ),
        )
        await self._create_stream("history", update, max_age=KEEP_S, max_bytes=HISTORY_BYTES)
        try:
            await jetstream.key_value(self.name("leases"))
        except NotFoundError:
            await jetstream.create_key_value(
                bucket=self.name("leases"), ttl=LEASE_S, replicas=settings.replicas, direct=True
            )
        try:
            await jetstream.object_store(self.name("checkpoints"))
        except NotFoundError:
            await jetstream.create_object_store(
                self.name("checkpoints"), ttl=KEEP_S, replicas=settings.replicas
            )

    async def _create_stream(
        self,
        kind: str,
        update: bool,
        *,
        max_age: float,
        max_bytes: int,
        republish: api.RePublish | None = None,
    ) -> None:
        limits = {"max_age": max_age, "max_bytes": max_bytes, "num_replicas": self.settings.replicas}
        try:
            present = (await self.jetstream.stream_info(self.name(kind))).config
        except NotFoundError:
            config = api.StreamConfig(
                name=self.name(kind),
                subjects=[self.subject(kind)],
                allow_direct=True,
                republish=republish,
                duplicate_window=60,
                first_seq=time.time_ns() // 1000,  # so positions rise even if the servers lose their disks
            )
            await self.jetstream.add_stream(config.evolve(**limits))
            return
        if update and (wanted := replace(present, **limits)) != present:  # type: ignore[arg-type]
            await self.jetstream.update_stream(wanted)

    async def bound_mqtt_queue(self) -> None:
        """Where these servers are the MQTT broker too, its queue shares their disks with our streams."""

        async def request(subject: str, body: bytes) -> bytes:
            return (await self.client.request(subject, body, REQUEST_S)).data

        try:
            await mqtt_queue.bound(request)
        except InputError as error:
            self.complain("Cannot limit the MQTT queue", error)

    def check_server(self) -> None:
        version, url = self.client.connected_server_version, self.client.connected_url
        if url and (version.major, version.minor) < OLDEST_SERVER:
            raise InputError(
                f"the NATS server at {url.hostname}:{url.port} is version {version.major}.{version.minor}."
                f"{version.patch}, and a cluster needs {OLDEST_SERVER[0]}.{OLDEST_SERVER[1]} or later. "
                "Upgrade it."
            )

    async def append(self, subject: str, data: bytes, identity: str) -> None:
        """Returns once it is stored, and stores it once however often it has to try."""
        headers = {api.Header.MSG_ID.value: identity}
        await self.insist("write", lambda: self.jetstream.publish(subject, data, headers=dict(headers)))

    async def append_after(self, subject: str, data: bytes, position: int) -> int | None:
        """The new position, or None unless `position` was the subject's last. 0 stands for none at all."""
        headers = {api.Header.EXPECTED_LAST_SUBJECT_SEQUENCE.value: str(position)}
        try:
            return (await self.jetstream.publish(subject, data, headers=headers)).seq
        except APIError as error:
            if error.err_code not in WRONG_LAST_SEQUENCE:
                raise
        return None

    async def head(self, zone: str) -> int:
        """The position of the zone's newest samples, on the word of the stream's leader."""
        try:
            last = await self.jetstream.get_last_msg(self.name("samples"), self.subject("samples", zone))
        except NotFoundError:
            return 0
        return last.seq or 0

    async def read(self, kind: str, zone: str | None, after: int) -> list[Entry]:
        """The next entries, as far as the replica that answers has them."""
        return await self.fetch(self.name(kind), seq=after + 1, next_by_subj=self.subject(kind, zone))

    async def fetch(self, stream: str, **request: object) -> list[Entry]:
        entries: list[Entry] = []
        inbox = await self.client.subscribe(self.client.new_inbox())
        try:
            body = json.dumps(request | {"batch": BATCH, "max_bytes": BATCH_BYTES}).encode()
            await self.client.publish(f"$JS.API.DIRECT.GET.{stream}", body, reply=inbox.subject)
            while not (status := ((answer := await inbox.next_msg(REQUEST_S)).headers or {}).get("Status")):
                entries.append(Entry.of(answer))
        finally:
            with suppress(*TROUBLE):
                await inbox.unsubscribe()
        if status not in ("204", "404"):  # the end of the batch, and nothing found
            raise nats.errors.NoRespondersError
        return entries

    async def insist(self, verb: str, attempt: Callable[[], Awaitable[T]]) -> T:
        """Try until it works."""
        started_s = time.monotonic()
        while True:
            try:
                return await attempt()
            except TROUBLE as error:
                if time.monotonic() - started_s > LEASE_S:
                    self.complain(f"Cannot {verb} in JetStream", error)
            await asyncio.sleep(RETRY_S)

    def complain(self, what: str, error: Exception) -> None:
        if time.monotonic() - self._complained_s.get(what, -COMPLAIN_EVERY_S) >= COMPLAIN_EVERY_S:
            self._complained_s[what] = time.monotonic()
            cause = getattr(error, "description", None) or str(error) or "no answer"
            log.warning("%s (%s). Check the servers and the [cluster] settings. We keep trying.", what, cause)


@asynccontextmanager
async def connected(settings: ClusterSettings, checked: Checked) -> AsyncIterator[Store]:
    """Waits for a server, and moves to another whenever it is lost."""
    store = Store(Client(), settings)

    async def on_error(error: Exception) -> None:
        store.complain("Trouble with a NATS server", error)

    async def on_reconnect() -> None:
        try:
            store.check_server()
        except InputError as error:
            log.error("Nothing can be read, as %s", error)

    try:
        await store.client.connect(
            [f"{'tls' if checked.cluster_tls else 'nats'}://{server}" for server in settings.servers],
            name=checked.instance,
            user=settings.username,
            password=checked.cluster_password,
            tls=checked.cluster_tls,
            error_cb=on_error,
            reconnected_cb=on_reconnect,
            max_reconnect_attempts=-1,
            reconnect_time_wait=RETRY_S,  # type: ignore[arg-type]
            ping_interval=1,  # with two missed, a frozen server is left within a lease
            max_outstanding_pings=2,
        )
        store.check_server()
        yield store
    finally:
        with suppress(*TROUBLE):
            async with asyncio.timeout(REQUEST_S):
                await store.client.close()
