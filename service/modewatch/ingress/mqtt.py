"""Samples from an MQTT broker, as raw C37.118 frames or as JSON."""

import asyncio
import logging
import time
from collections.abc import Hashable, Iterator
from itertools import groupby

import aiomqtt

from modewatch.c37118.frames import SYNC
from modewatch.ingress.framing import Framing
from modewatch.ingress.inbox import Inbox
from modewatch.ingress.json_samples import BadMessage, JsonSamples
from modewatch.ingress.mqtt_link import MqttLink
from modewatch.ingress.source import SILENCE_S, Deliver, Source, SourceDown
from modewatch.ingress.urls import Url
from modewatch.ingress.vendor_names import VendorNames
from modewatch.model.block import Block, join
from modewatch.model.limits import MAX_PAYLOAD_BYTES
from modewatch.model.settings.source import SourceSettings

OWN_TOPICS = "modewatch/v1/"  # a wide subscription on the service's own broker brings these back
SUBSCRIPTION_REFUSED = 0x80


class MqttSource(Source):
    """A subscription to one topic filter."""

    def __init__(self, settings: SourceSettings, url: Url) -> None:
        super().__init__(settings)
        self._link = MqttLink(settings.url, settings)
        self._qos = url.number("qos", url.options.get("qos", "1"), range(2))
        try:
            aiomqtt.Wildcard(url.path)
            is_topic = url.path.isprintable() and len(url.path.encode()) <= 0xFFFF
        except ValueError:
            is_topic = False
        if not is_topic:
            url.refuse("the topic is missing, or has # or + out of place. Write it like mqtt://host/pmu/#")
        # These outlive a connection: a publisher does not repeat its configuration because we were away.
        self._frames, self._json = self._new_receiver(), JsonSamples()
        self._names = VendorNames(settings.prefix)
        self._framing = Framing(self.health.faults)
        self._complaint = ""

    def note(self, doubts: dict[str, str]) -> None:
        super().note(self._names.notes | doubts)

    async def _serve(self, deliver: Deliver) -> None:
        inbox = Inbox(self.health)
        subscriber = asyncio.create_task(self._subscribe(inbox))
        subscriber.add_done_callback(lambda _: inbox.end(ConnectionResetError()))
        try:
            heard_at = time.monotonic()
            while not inbox.is_spent:
                if blocks := list(self._read(await inbox.take())):
                    await self._hand_on(blocks, deliver)
                    heard_at = time.monotonic()
                elif time.monotonic() - heard_at > SILENCE_S:
                    silence = "no samples come. Check the topic, the publisher and the broker's access rules"
                    self._report_down(
                        self._complaint or self._frames.complaint or self._framing.complaint or silence
                    )
        finally:
            subscriber.cancel()
            await asyncio.wait([subscriber])
        raise SourceDown(subscriber.result())

    async def _subscribe(self, inbox: Inbox) -> str:
        """Fills the inbox for as long as the connection lasts, and says why it ended."""

        class Diverted(asyncio.Queue[aiomqtt.Message]):
            """Replaces the client's queue, which has no bound in bytes and costs a task a message."""

            def put_nowait(_, message: aiomqtt.Message) -> None:
                self._admit(message, inbox)

        try:
            async with self._link.connect(queue_type=Diverted) as client:
                (granted,) = await client.subscribe(self._link.topic, self._qos)
                if getattr(granted, "value", granted) >= SUBSCRIPTION_REFUSED:
                    return "the broker refuses the subscription. Check its access rules for the topic"
                self.health.connections += 1
                await anext(client.messages)  # none gets there, so this waits for the connection's end
        except (aiomqtt.MqttError, OSError) as error:
            return self._link.explain(error)
        raise AssertionError("a message passed the inbox")

    def _admit(self, message: aiomqtt.Message, inbox: Inbox) -> None:
        topic, payload = message.topic.value, message.payload
        if len(payload) > MAX_PAYLOAD_BYTES:
            self._skip(
                topic, BadMessage(f"a message is over {MAX_PAYLOAD_BYTES} bytes. Send less", "refused")
            )
        elif payload and not topic.startswith(OWN_TOPICS):
            inbox.put(topic, payload)

    def _read(self, messages: list[tuple[Hashable, bytes]]) -> Iterator[Block]:
        blocks: list[Block] = []
        for topic, payload in messages:
            if payload[0] != SYNC:
                try:
                    blocks += self._names.take(self._json.read(payload), self._corrections)
                    continue
                except BadMessage as bad:
                    if not self._framing.is_mid_frame(topic):
                        self._skip(topic, bad)
                        continue
            blocks += self._frames.take(self._framing.feed(topic, payload), topic)
        # A backlog goes on in few large blocks, which is how it is caught up with.
        for _, run in groupby(blocks, lambda block: (id(block.channels), block.rate_hz)):
            alike = list(run)
            yield join(alike) if len(alike) > 1 else alike[0]

    def _skip(self, topic: Hashable, bad: BadMessage) -> None:
        self.health.faults[bad.fault] += 1
        is_first = not self._complaint
        self._complaint = f"on {topic!r:.100}, {bad}"
        if is_first:
            self._log(logging.WARNING, f"{self._complaint}. Such messages are counted and skipped")
