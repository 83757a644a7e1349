"""Many QoS 0 messages in one write.

The MQTT library spends a task, a timer and several turns of the loop on each message, which is more
than the engine spends on a snapshot. So these packets are laid out here and join its queue as one.
"""

import asyncio
import time
from collections.abc import Iterable

import aiomqtt

PUBLISH = b"\x30"  # QoS 0, not retained
DRAIN_POLL_S = 0.005


async def publish_together(
    client: aiomqtt.Client, messages: Iterable[tuple[str, bytes]], timeout_s: float
) -> None:
    """Takes topics and payloads, and returns once the socket has them all."""
    inner, deadline_s = client._client, time.monotonic() + timeout_s
    inner._packet_queue(0, b"".join(_packet(topic.encode(), payload) for topic, payload in messages), 0, 0)
    if inner.loop_write():
        raise aiomqtt.MqttError("the connection is lost")
    while inner.want_write():
        if time.monotonic() > deadline_s:
            raise aiomqtt.MqttError("the broker takes nothing")
        await asyncio.sleep(DRAIN_POLL_S)


def _packet(topic: bytes, payload: bytes) -> bytes:
    """MQTT 3.1.1, section 3.3."""
    rest, size = 2 + len(topic) + len(payload), bytearray()
    while rest > 127:
        size.append(rest & 127 | 128)
        rest >>= 7
    size.append(rest)
    return b"".join((PUBLISH, size, len(topic).to_bytes(2), topic, payload))
