"""Takes the outbox to an MQTT broker, and keeps what the broker retains true."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import NamedTuple, Protocol

import aiomqtt
from pydantic import ValidationError
from pydantic_core import to_json

from modewatch.egress.mqtt_batch import publish_together
from modewatch.egress.outbox import Outbox
from modewatch.egress.topics import ROOT, presence_topic, topic, topic_of
from modewatch.ingress.backoff import Backoff
from modewatch.ingress.mqtt_link import MqttLink
from modewatch.model.messages import MESSAGE, Alarm, Presence, Status
from modewatch.model.service_status import ServiceStatus

log = logging.getLogger(__name__)

TIMEOUT_S = 5  # a broker that takes longer to answer is taken for dead
RETRY_S = (0.1, 2.0)  # the first and the longest wait between attempts
HISTORY_FIRST_S = 1.0  # how long an alarm waits for a slow disk
GOODBYE_S = 2.0


class Journal(Protocol):
    """Where alarms are kept before they are sent. See `HistoryWriter`."""

    async def settled(self, timeout_s: float) -> None: ...
    async def unsent(self) -> list[Alarm] | None: ...
    def note_sent(self, alarm: Alarm) -> None: ...


class Fence(NamedTuple):
    """Makes a connection the only one for its zone.

    A broker closes a connection when another comes with the same identifier. So whoever connects, and
    then finds that the zone is still its own, is cut off before any successor has published a word.
    """

    zone: str
    identifier: str
    confirm: Callable[[], Awaitable[None]]
    """Returns only if the zone was ours at some moment after the call."""


class Publisher:
    def __init__(
        self,
        link: MqttLink,
        service: ServiceStatus,
        history: Journal,
        on_stale: Callable[[Alarm], None],
        fence: Fence | None = None,
    ) -> None:
        """`on_stale` hears of each alarm that the broker retains for our zones and that is not in force.

        With a fence it speaks for that zone, and without one for the process and all its zones.
        """
        self.outbox = Outbox(service)
        self._fence = fence
        self._link, self._service, self._history, self._on_stale = link, service, history, on_stale
        self._presence_topic = presence_topic(service.instance)
        self._leaving = asyncio.Event()
        self._complaint = ""

    async def run(self) -> None:
        """Reconnects until `leave`."""
        backoff = Backoff(*RETRY_S)
        while not self._leaving.is_set():
            try:
                await self._session()
            except* (aiomqtt.MqttError, OSError) as errors:
                self._complain(self._link.explain(errors.exceptions[0]))
            if self._service.broker_connected:
                backoff.reset()
            self._service.broker_connected = False
            with suppress(TimeoutError):
                await asyncio.wait_for(self._leaving.wait(), backoff.next_s())

    def leave(self) -> None:
        """Makes `run` send what waits, say that we are offline, and return."""
        self._leaving.set()

    async def _session(self) -> None:
        will, fence = None, self._fence
        if fence:
            await fence.confirm()  # or a former owner would cut off its successor, if only for a moment
        else:
            will = aiomqtt.Will(self._presence_topic, self._presence(online=False), qos=1, retain=True)
        identifier = fence.identifier if fence else f"modewatch-{self._service.instance}"
        connection = self._link.connect(
            identifier=identifier, will=will, timeout=TIMEOUT_S, keepalive=TIMEOUT_S
        )
        async with connection as client, asyncio.TaskGroup() as group:
            if fence:
                await fence.confirm()
                await client.subscribe(topic(fence.zone, "alarms/+"))
            else:
                await self._greet(client)
            self._service.broker_connected, self._complaint = True, ""
            self.outbox.announce()
            jobs = (self._send_phasors, self._send_others, self._tidy)
            tasks = [group.create_task(job(client)) for job in jobs]
            await self._leaving.wait()
            with suppress(TimeoutError):
                await asyncio.wait_for(self.outbox.emptied.wait(), GOODBYE_S)
            for task in tasks:
                task.cancel()
            if will:
                await client.publish(will.topic, will.payload, qos=1, retain=True)

    async def _greet(self, client: aiomqtt.Client) -> None:
        await client.publish(self._presence_topic, self._presence(online=True), qos=1, retain=True)
        leftovers = (f"{ROOT}/+/alarms/+", f"{ROOT}/+/status") if self._service.zones else ()
        for retained in (*leftovers, self._presence_topic):
            await client.subscribe(retained)
        log.info("Publishing to %s.", self._link.url)

    async def _send_phasors(self, client: aiomqtt.Client) -> None:
        while _is_wanted():
            messages = await self.outbox.next_phasors()
            await publish_together(client, [(topic_of(one), to_json(one)) for one in messages], TIMEOUT_S)
            self._service.published["phasors"] += len(messages)

    async def _send_others(self, client: aiomqtt.Client) -> None:
        while _is_wanted():
            if self.outbox.wants_refill and (unsent := await self._history.unsent()) is not None:
                self.outbox.refill(unsent)
                self.outbox.announce()
            message = await self.outbox.peek()
            if isinstance(message, Alarm):  # so that a crash leaves nothing on the bus that history lacks
                await self._history.settled(HISTORY_FIRST_S)
            retain = message.type != "ringdown"
            await client.publish(topic_of(message), message.model_dump_json(), qos=1, retain=retain)
            if isinstance(message, Alarm):
                if message.state == "cleared":
                    await _erase(client, topic_of(message))
                self._history.note_sent(message)
            self._service.published[message.type] += 1
            self.outbox.done(message)

    async def _tidy(self, client: aiomqtt.Client) -> None:
        """Undo what earlier runs and connections left behind. It also notices a lost connection."""
        async for packet in client.messages:
            if packet.topic.value == self._presence_topic:
                # The will of a connection that hung may come after its successor's greeting.
                if packet.payload != self._presence(online=True):
                    await client.publish(
                        self._presence_topic, self._presence(online=True), qos=1, retain=True
                    )
            elif packet.retain:
                with suppress(ValidationError):
                    found = MESSAGE.validate_json(packet.payload)
                    if isinstance(found, Alarm | Status) and topic_of(found) == packet.topic.value:
                        await self._retract(client, found)
            if not _is_wanted():
                return

    async def _retract(self, client: aiomqtt.Client, found: Alarm | Status) -> None:
        zone = self._service.zones.get(found.zone)
        if isinstance(found, Alarm):
            if zone and found.id not in zone.alarms and not self.outbox.holds(found.zone, found.id):
                self._on_stale(found)
        elif found.instance == self._service.instance and not (zone and zone.status):
            # Ours, from a zone that has left the configuration or has started cold.
            await _erase(client, topic_of(found))
            await _erase(client, topic(found.zone, "modes"))
            self.outbox.announce()  # in case the zone has spoken meanwhile

    def _presence(self, *, online: bool) -> bytes:
        return Presence(instance=self._service.instance, online=online).model_dump_json().encode()

    def _complain(self, cause: str) -> None:
        if cause != self._complaint and not self._leaving.is_set():
            log.warning("No broker at %s: %s. Alarms wait, and we keep trying.", self._link.url, cause)
        self._complaint = cause


def _is_wanted() -> bool:
    """In Python 3.11 a `publish` that ends just as its task is cancelled swallows the cancellation."""
    task = asyncio.current_task()
    return not (task and task.cancelling())


async def _erase(client: aiomqtt.Client, retained_topic: str) -> None:
    await client.publish(retained_topic, b"", qos=1, retain=True)
