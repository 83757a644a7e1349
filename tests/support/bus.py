"""Subscribers that record what a broker gives them."""

import json
import threading
import time
import uuid
from collections import defaultdict

import paho.mqtt.client as mqtt

PATIENCE_S = 90


def wait_for(condition, timeout_s=PATIENCE_S):
    """The condition's first true value, outside an event loop."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.03)
    return value


class Subscriber:
    """It reconnects by itself. With `lasting`, the broker keeps its session meanwhile."""

    def __init__(self, port, topic="modewatch/v1/#", *, lasting=False, login=None, will=None):
        self.packets = []
        self._by_type, self._parsed, self._parsing = defaultdict(list), 0, threading.Lock()
        self._subscribed = threading.Event()
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, uuid.uuid4().hex, not lasting)
        if login:
            self.client.username_pw_set(*login)
        if will:
            self.client.will_set(will.topic, will.payload, will.qos, will.retain)
        self.client.on_connect = lambda client, *_: client.subscribe(topic, qos=1)
        self.client.on_subscribe = lambda *_: self._subscribed.set()
        self.client.on_message = lambda _client, _data, packet: self.packets.append(packet)
        self.client.reconnect_delay_set(0.1, 0.2)
        self.client.connect_async("127.0.0.1", port)

    def __enter__(self):
        self.client.loop_start()
        assert self._subscribed.wait(PATIENCE_S)
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def messages(self, type, **fields):
        """Each packet is parsed once, or polling would take the core that the service needs."""
        with self._parsing:
            for packet in self.packets[self._parsed :]:
                self._parsed += 1
                if packet.payload[:1] == b"{":
                    message = json.loads(packet.payload)
                    self._by_type[message.get("type")].append(message)
            return [message for message in self._by_type[type] if fields.items() <= message.items()]

    def retain(self, topic, payload):
        self.client.publish(topic, payload, qos=1, retain=True).wait_for_publish(PATIENCE_S)


def retained(port, login=None):
    """What a new subscriber is given, by topic."""
    with Subscriber(port, login=login) as late:
        end = f"test/{uuid.uuid4().hex}"  # it queues behind all that is retained
        late.client.subscribe(end, qos=1)
        late.client.publish(end, b"end", qos=1)
        wait_for(lambda: any(packet.topic == end for packet in late.packets))
        return {packet.topic: json.loads(packet.payload) for packet in late.packets if packet.retain}
