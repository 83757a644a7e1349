"""Takes the outbox to an MQTT broker, and keeps what the broker retains true."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import NamedTuple, Protocol

from aiomqtt import MqttError, Will
from paho.mqtt.client import MQTTMessage
from pydantic import ValidationError
from pydantic_core import to_json

from modewatch.egress.mqtt_connection import HungUp, MqttConnection, connected
from modewatch.egress.outbox import Outbox, is_outdated
from modewatch.egress.receipts import CHECK_S, Receipts
from modewatch.egress.size_limits import SizeLimits
from modewatch.egress.topics import EVENTS, ROOT, presence_topic, topic, topic_of
from modewatch.ingress.backoff import Backoff
from modewatch.ingress.mqtt_link import MqttLink
from modewatch.model.messages import MESSAGE, Message, Phasors, Presence, Status
from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings.service import BrokerSettings
from modewatch.model.shortening import shortened
from modewatch.storage.history import Change

log = logging.getLogger(__name__)

TIMEOUT_S = 5  # a broker that takes longer to answer is taken for dead
RETRY_S = (0.1, 2.0)  # the first and the longest wait between attempts to connect
REPEAT_S = (1.0, 30.0)  # likewise, between attempts to get a lost message through
HISTORY_FIRST_S = 1.0  # how long an alarm waits for a slow disk
GOODBYE_S = 2.0
# A write to the socket costs a quarter of what a phasor does. So while the frames of several zones are worked
# off in turn, their phasors share a write at most this often.
SHARED_WRITE_S = 0.001
HEADER_BYTES = 9  # of a packet, beside its topic and payload
LEFTOVERS = ("alarms/+", "incidents/+", "status")  # what an earlier run may have left retained


class TransitionLog(Protocol):
    """Where transitions are kept before they are sent. See `HistoryWriter`."""

    async def settled(self, timeout_s: float) -> None: ...
    async def unsent(self) -> list[Change] | None: ...
    def note_sent(self, change: Change) -> None: ...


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
    """With a fence it speaks for that zone, and without one for the process and all its zones."""

    def __init__(
        self,
        link: MqttLink,
        settings: BrokerSettings,
        service: ServiceStatus,
        history: TransitionLog,
        on_stale: Callable[[Change], None],
        fence: Fence | None = None,
    ) -> None:
        """`on_stale` hears of each alarm or incident of our zones that is over, and still retained."""
        self.outbox = Outbox(service)
        self._link, self._service, self._history = link, service, history
        self._on_stale, self._fence, self._reads_back = on_stale, fence, settings.confirm_delivery
        self._receipts, self._limits = Receipts(service, link.url), SizeLimits(settings.max_message_kb * 1000)
        self._presence_topic = presence_topic(service.instance)
        self._chores: asyncio.Queue[MQTTMessage | str] = asyncio.Queue()  # a string: a zone that has left
        self._subscribed: set[str] = set()
        self._is_sending = False
        self._for_phasors: MqttConnection | None = None
        self._round: list[Phasors] = []
        self._written_s = 0.0
        self._leaving = asyncio.Event()

    async def run(self) -> None:
        """Reconnects until `leave`."""
        backoff, service = Backoff(*RETRY_S), self._service
        while not self._leaving.is_set():
            try:
                await self._session()
            except* (MqttError, OSError) as errors:
                self._complain(errors.exceptions[0])
            if service.broker_connected:
                backoff.reset()
            service.broker_connected = False
            with suppress(TimeoutError):
                await asyncio.wait_for(self._leaving.wait(), backoff.next_s())

    def send_phasors(self, messages: list[Phasors]) -> None:
        """At once if the connection is free and was not just used. Or else by the end of the loop's turn."""
        is_first = not self._round
        self._round += messages
        if len(messages) > 1 or time.monotonic() - self._written_s >= SHARED_WRITE_S:
            self._send_round()
        elif is_first:
            asyncio.get_running_loop().call_soon(self._send_round)

    def _send_round(self) -> None:
        messages, self._round, self._written_s = self._round, [], time.monotonic()
        if not messages:
            return
        broker = self._for_phasors if self._for_phasors and self._for_phasors.is_free else None
        is_bunched = len(messages) > len({message.zone for message in messages})
        if broker is None or is_bunched or self.outbox.has_phasors or any(map(is_outdated, messages)):
            for message in messages:
                self.outbox.put(message)
            if broker is None or is_outdated(messages[-1]):
                return
            messages = self.outbox.take_phasors()
        try:
            self._write_phasors(broker, messages)
        except (MqttError, OSError):  # the connection's own tasks meet it too
            return
        if not broker.is_free:
            self.outbox.wake_for_phasors()

    def leave(self) -> None:
        """Makes `run` send what waits, say that we are offline, and return."""
        self._leaving.set()

    def forget_zone(self, zone: str) -> None:
        """Remove the retained status and modes of a zone that has left the configuration."""
        self._chores.put_nowait(zone)

    async def _session(self) -> None:
        will, fence = None, self._fence
        if fence:
            await fence.confirm()  # or a former owner would cut off its successor, if only for a moment
        else:
            will = Will(self._presence_topic, self._presence(online=False), qos=1, retain=True)
        name = fence.identifier if fence else f"modewatch-{self._service.instance}"
        async with connected(self._link, name, will, TIMEOUT_S) as broker, asyncio.TaskGroup() as group:
            tasks = [group.create_task(broker.keep_alive())]
            await self._greet(broker)
            jobs = (self._send_phasors, self._send_others, self._tidy, self._repeat_what_is_lost)
            tasks += [group.create_task(job(broker)) for job in jobs]
            await self._leaving.wait()
            await self._until_all_is_sent()
            for task in tasks:
                task.cancel()
            if will:
                await broker.publish(will.topic, self._presence(online=False), retain=True)
            broker.say_goodbye()

    async def _greet(self, broker: MqttConnection) -> None:
        broker.on_message, self._subscribed, self._is_sending = self._on_packet, set(), False
        self._chores = asyncio.Queue()
        self._receipts.connection_ended()
        if self._fence:
            await self._fence.confirm()
            leftovers = [topic(self._fence.zone, leaf) for leaf in LEFTOVERS]
        else:
            await broker.publish(self._presence_topic, self._presence(online=True), retain=True)
            # The broker's answer to the subscription is the retained copy, which serves as the receipt.
            self._await_presence()
            leftovers = [f"{ROOT}/+/{leaf}" for leaf in LEFTOVERS] if self._service.zones else []
            leftovers.append(self._presence_topic)
        for retained in leftovers:
            await broker.subscribe(retained)
        if not self._fence:
            log.info("Publishing to %s.", self._link.url)
        self._service.broker_connected = True
        self._receipts.show()
        self.outbox.send_again()
        self.outbox.announce()

    async def _until_all_is_sent(self) -> None:
        service = self._service
        with suppress(TimeoutError):
            async with asyncio.timeout(GOODBYE_S):
                while (  # noqa: ASYNC110
                    self._is_sending
                    or not self.outbox.is_empty
                    or (service.alarms_waiting and not service.undelivered)
                ):
                    await asyncio.sleep(0.01)

    async def _send_phasors(self, broker: MqttConnection) -> None:
        """Those that could not go at once, and what the socket has not taken."""
        self._for_phasors = broker
        try:
            while True:
                await self.outbox.phasors_came()
                self._write_phasors(broker, self.outbox.take_phasors())
                await broker.drain()
        finally:
            self._for_phasors = None

    def _write_phasors(self, broker: MqttConnection, messages: list[Phasors]) -> None:
        packets = []
        for message in messages:
            where = topic(message.zone, "phasors")
            if payload := self._fitted(where, message):
                self._limits.writing("phasors", len(where) + len(payload) + HEADER_BYTES)
                self._receipts.delivered((message.zone, "phasors"))
                packets.append((where, payload))
        if packets:
            broker.send(packets)
            self._service.published["phasors"] += len(packets)

    async def _send_others(self, broker: MqttConnection) -> None:
        while True:
            if self.outbox.wants_refill and (unsent := await self._history.unsent()) is not None:
                self.outbox.refill(unsent)
                self.outbox.announce()
            if isinstance(await self.outbox.peek(), Change):  # so that a crash leaves none that history lacks
                await self._history.settled(HISTORY_FIRST_S)
            message, self._is_sending = await self.outbox.peek(), True
            if isinstance(message, Change):  # its receipt may come before its acknowledgement
                self.outbox.done(message)
                await self._publish(broker, message)
                if message.state == "cleared":
                    await broker.publish(topic_of(message), b"", retain=True)
            else:
                await self._publish(broker, message)
                self.outbox.done(message)
            self._is_sending = False

    async def _publish(self, broker: MqttConnection, message: Message) -> None:
        where = topic_of(message)
        if not (payload := self._fitted(where, message)):
            return
        if self._reads_back and not isinstance(message, Change | Status) and where not in self._subscribed:
            await broker.subscribe(where)
            self._subscribed.add(where)
        receipt = self._receipts.expect(where, payload, message)
        proof = self._limits.writing(message.type, len(where) + len(payload) + HEADER_BYTES)
        await broker.publish(where, payload, retain=message.type not in EVENTS)
        self._limits.taken(proof)
        self._service.published[message.type] += 1
        if self._reads_back:
            self._receipts.acknowledged(receipt)
        else:
            self._note_delivery(where, payload)

    def _fitted(self, where: str, message: Message) -> bytes | None:
        """Its payload, within the broker's limit of size if it can be."""
        payload, beside_bytes = to_json(message), len(where) + HEADER_BYTES
        if len(payload) > (room_bytes := self._limits.of(message.type) - beside_bytes):
            payload = to_json(shortened(message, room_bytes))
            if self._limits.refuses(message.type, len(payload) + beside_bytes):
                self._receipts.too_large(message)
                return None
        return payload

    def _on_packet(self, packet: MQTTMessage) -> None:
        if packet.topic == self._presence_topic:
            self._note_delivery(packet.topic, bytes(packet.payload))
            # The will of a connection that hung may come after its successor's greeting.
            if packet.payload != self._presence(online=True):
                self._chores.put_nowait(packet)
        elif not packet.retain:
            self._note_delivery(packet.topic, bytes(packet.payload))
        elif not packet.topic.endswith("/modes"):
            self._chores.put_nowait(packet)

    def _note_delivery(self, where: str, payload: bytes) -> None:
        if (receipt := self._receipts.came_back(where, payload)) is None:
            return
        if isinstance(receipt.message, Change) and self.outbox.confirm(receipt.message):
            self._history.note_sent(receipt.message)
        if self._receipts.delivered(receipt.kind):
            self.outbox.send_again(receipt.kind)

    async def _repeat_what_is_lost(self, broker: MqttConnection) -> None:
        """Only the newest of each kind, which is still true. Once that comes back, the rest follows."""
        backoff, loop, due_s = Backoff(*REPEAT_S), asyncio.get_running_loop(), 0.0
        while True:
            await asyncio.sleep(CHECK_S)
            self._receipts.check()
            if not (failing := self._receipts.failing):
                backoff.reset()
                due_s = 0.0
            elif loop.time() >= due_s:
                due_s = loop.time() + backoff.next_s()
                for zone, type in failing:
                    self.outbox.send_again((zone, type), newest_only=True)
                for name, view in self._service.zones.items():
                    if view.status and any(zone == name for zone, _ in failing):
                        self.outbox.put(view.status)
                if ("", "presence") in failing:
                    await self._say_online(broker)

    async def _tidy(self, broker: MqttConnection) -> None:
        """Undo what earlier runs and connections left behind."""
        while True:
            chore = await self._chores.get()
            if isinstance(chore, str):
                await self._erase_zone(broker, chore)
            elif chore.topic == self._presence_topic:
                await self._say_online(broker)
            else:
                with suppress(ValidationError):
                    found = MESSAGE.validate_json(chore.payload)
                    if isinstance(found, Change | Status) and topic_of(found) == chore.topic:
                        await self._retract(broker, found)

    async def _retract(self, broker: MqttConnection, found: Change | Status) -> None:
        zone = self._service.zones.get(found.zone)
        if isinstance(found, Change):
            if zone and found.id not in zone.standing(found.type) and not self.outbox.holds(found):
                self._on_stale(found)
        elif found.instance == self._service.instance and not (zone and zone.status):
            # Ours, from a zone that has left the configuration or has had no samples yet.
            await self._erase_zone(broker, found.zone)

    async def _erase_zone(self, broker: MqttConnection, zone: str) -> None:
        for leaf in ("status", "modes"):
            await broker.publish(topic(zone, leaf), b"", retain=True)
        if view := self._service.zones.get(zone):  # it may have spoken meanwhile
            for report in (view.status, view.modes):
                if report:
                    self.outbox.put(report)

    async def _say_online(self, broker: MqttConnection) -> None:
        self._await_presence()
        await broker.publish(self._presence_topic, self._presence(online=True), retain=True)

    def _await_presence(self) -> None:
        if self._reads_back:
            self._receipts.acknowledged(
                self._receipts.expect(self._presence_topic, self._presence(online=True), None)
            )

    def _presence(self, *, online: bool) -> bytes:
        return to_json(Presence(instance=self._service.instance, online=online))

    def _complain(self, error: BaseException) -> None:
        self._limits.connection_ended(hung_up=isinstance(error, HungUp))
        if not self._service.broker_connected:
            self._limits.forget()
        cause = self._link.explain(error)
        if cause != self._service.broker_problem and not self._leaving.is_set():
            log.warning("No broker at %s: %s. Alarms wait, and we keep trying.", self._link.url, cause)
        self._service.broker_problem = cause
