import signal

import aiomqtt
import pytest

from modewatch.egress.mqtt_batch import publish_together
from modewatch.ingress.mqtt_link import MqttLink
from tests.support.bus import Subscriber
from tests.support.waiting import until


async def test_a_real_broker_reads_each_size_of_packet(broker):
    # Around each size at which the length takes another byte.
    sizes = [0, *(edge - 6 + step for edge in (2**7, 2**14, 2**21) for step in (-1, 0, 1))]
    messages = [("é/a", bytes([size % 251]) * size) for size in sizes]
    with Subscriber(broker.port, "#") as bus:
        async with MqttLink(broker.url).connect() as client:
            await publish_together(client, messages, 60)
            await client.publish("after", b"the library's own", qos=1)
        await until(lambda: len(bus.packets) > len(messages))
    assert [(packet.topic, packet.payload) for packet in bus.packets[:-1]] == messages


async def test_a_frozen_broker_is_given_up(broker):
    async with MqttLink(broker.url).connect() as client:
        broker.process.send_signal(signal.SIGSTOP)
        with pytest.raises(aiomqtt.MqttError, match="takes nothing"):
            await publish_together(client, [("a", bytes(2**25))], 0.05)
        broker.process.kill()
