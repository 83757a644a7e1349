"""The publisher's connection: paho's client, driven by the event loop through its documented hooks.

Subscribers use aiomqtt. The publisher needs two things that it does not offer. A phasor must be on the wire
when the call returns, without a task and a timer of its own. And a zone's former owner must be able to cut
its connection at once, whatever is still queued.
"""

import asyncio
import re
import socket
import ssl
import zlib
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any

import paho.mqtt.client as paho
from aiomqtt import MqttError, Will
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.enums import CallbackAPIVersion

from modewatch.ingress.mqtt_link import NO_DELAY, MqttLink

DRAIN_POLL_S = 0.005
PUBLISH = 0x30  # a packet's first byte, with no flag set


class HungUp(MqttError):
    """The broker closed the connection, as it does on a message that it will not have."""


def client_id(name: str) -> str:
    """NATS refuses an id with a dot, a space or a wildcard, and a host's name often has dots.

    >>> client_id("modewatch-a.example.org")
    'modewatch-a_example_org-26c251b5'
    """
    safe = re.sub(r"[\s.*>]", "_", name)
    return name if safe == name else f"{safe}-{zlib.crc32(name.encode()):08x}"


def _publish_head(topic: str, payload_bytes: int) -> bytes:
    r"""What goes before the payload of a PUBLISH with QoS 0 (MQTT 3.1.1, section 3.3).

    >>> _publish_head("a/b", 316)
    b'0\xc1\x02\x00\x03a/b'
    """
    name = topic.encode()
    head, length = [PUBLISH], 2 + len(name) + payload_bytes
    while length > 0x7F:
        head.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes([*head, length, *divmod(len(name), 256)]) + name


class MqttConnection:
    """Every call raises MqttError once the connection is lost, or the broker has taken too long."""

    def __init__(self, client: paho.Client, timeout_s: float) -> None:
        self.on_message: Callable[[paho.MQTTMessage], None] = lambda packet: None
        self._client, self._timeout_s, self._loop = client, timeout_s, asyncio.get_running_loop()
        self._answers: dict[int, asyncio.Future[None]] = {}  # by packet number; 0 is the connection's own
        self._failure: MqttError | None = None
        self._lost = asyncio.Event()
        self._watched: int | None = None
        self._plain: socket.socket | None = None  # the socket, unless it speaks TLS
        self._rest: memoryview | None = None  # of a packet that `send` has begun

    def send(self, messages: list[tuple[str, bytes]]) -> None:
        """Topics and payloads, with QoS 0. Call `drain` afterwards for what the socket has not taken."""
        self._check()
        if self._plain and not self._has_unsent:
            # Such a packet needs no answer and no state, and paho takes longer over it than the system does.
            packets = b"".join([_publish_head(topic, len(payload)) + payload for topic, payload in messages])
            with suppress(OSError):  # paho meets it too, and waits or gives up
                if (sent := self._plain.send(packets)) < len(packets):
                    self._rest = memoryview(packets)[sent:]
                    self._client.on_socket_register_write = lambda *_: None  # it then only queues its own
                return
        on_publish, self._client.on_publish = self._client.on_publish, None
        for topic, payload in messages:
            self._client.publish(topic, payload)
        self._client.on_publish = on_publish

    @property
    def is_free(self) -> bool:
        """Whether it works, and the socket has taken all so far."""
        return not (self._failure or self._has_unsent)

    @property
    def _has_unsent(self) -> bool:
        return self._rest is not None or self._client.want_write()

    async def drain(self) -> None:
        self._watch_writing()
        deadline_s = self._loop.time() + self._timeout_s
        while self._has_unsent:
            self._check()
            if self._loop.time() > deadline_s:
                raise MqttError("the broker takes nothing")
            await asyncio.sleep(DRAIN_POLL_S)

    async def publish(self, topic: str, payload: bytes, *, retain: bool) -> None:
        """With QoS 1. Returns once the broker has acknowledged it."""
        self._check()
        await self._answer(self._client.publish(topic, payload, qos=1, retain=retain).mid)

    async def subscribe(self, topic: str) -> None:
        self._check()
        await self._answer(self._client.subscribe(topic)[1] or 0)

    async def keep_alive(self) -> None:
        """Run it for as long as the connection is used. It ends by raising why that was lost."""
        while True:
            self._client.loop_misc()
            self._watch_writing()
            with suppress(TimeoutError):
                async with asyncio.timeout(1):
                    await self._lost.wait()
            self._check()

    def say_goodbye(self) -> None:
        """Without it the broker publishes the will."""
        self._client.disconnect()

    async def open(self, link: MqttLink) -> None:
        client = self._client
        client.connect_timeout = self._timeout_s
        opening = self._loop.run_in_executor(
            None, client.connect, link.host, link.port, round(self._timeout_s)
        )
        try:
            await asyncio.shield(opening)
        except asyncio.CancelledError:  # the thread cannot be stopped, so its socket is closed afterwards
            opening.add_done_callback(lambda done: None if done.exception() else self.close())
            raise
        except UnicodeError:
            raise socket.gaierror from None
        if not isinstance(sock := client.socket(), socket.socket):
            raise HungUp("the connection is lost")
        sock.setsockopt(*NO_DELAY)
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_publish = client.on_subscribe = lambda _client, _data, number, *_: self._settle(number)
        client.on_message = lambda _client, _data, packet: self.on_message(packet)
        client.on_socket_close = lambda *_: self._unwatch()
        self._watched, self._plain = sock.fileno(), None if isinstance(sock, ssl.SSLSocket) else sock
        self._loop.add_reader(self._watched, self._read, sock)
        await self._answer(0)

    def close(self) -> None:
        self._fail(MqttError("the connection is closed"))
        self._unwatch()
        if sock := self._client.socket():
            sock.close()

    async def _answer(self, number: int) -> None:
        self._check()
        answer = self._answers[number] = self._loop.create_future()
        self._watch_writing()
        try:
            async with asyncio.timeout(self._timeout_s):
                await answer
        except TimeoutError:
            raise MqttError("the broker does not answer") from None
        finally:
            self._answers.pop(number, None)

    def _settle(self, number: int) -> None:
        if (answer := self._answers.get(number)) and not answer.done():
            answer.set_result(None)

    def _on_connect(self, _client: Any, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self._fail(MqttConnectError(reason))
        self._settle(0)

    def _on_disconnect(self, _client: Any, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        self._fail((MqttError if reason == "Keep alive timeout" else HungUp)("the connection is lost"))

    def _fail(self, error: MqttError) -> None:
        self._failure = self._failure or error
        self._lost.set()
        for answer in self._answers.values():
            if not answer.done():
                answer.set_exception(self._failure)

    def _check(self) -> None:
        if self._failure:
            raise self._failure

    def _read(self, sock: socket.socket) -> None:
        self._step(self._client.loop_read)
        while not self._failure and isinstance(sock, ssl.SSLSocket) and sock.pending():
            self._step(self._client.loop_read)

    def _step(self, step: Callable[[], object]) -> None:
        try:
            step()
        except Exception as error:  # whatever a garbled answer makes the library raise
            self._fail(MqttError(str(error)))
            self._unwatch()
        self._watch_writing()

    def _watch_writing(self) -> None:
        if self._watched is not None and self._has_unsent:
            self._loop.add_writer(self._watched, self._write)

    def _write(self) -> None:
        self._loop.remove_writer(self._watched or -1)
        self._step(self._client.loop_write if self._rest is None else self._write_rest)

    def _write_rest(self) -> None:
        assert self._plain and self._rest
        try:
            self._rest = self._rest[self._plain.send(self._rest) :] or None
        except BlockingIOError:
            return
        except OSError:
            self._fail(HungUp("the connection is lost"))
            self._unwatch()
        if self._rest is None:
            self._client.on_socket_register_write = None

    def _unwatch(self) -> None:
        if self._watched is not None:
            self._loop.remove_reader(self._watched)
            self._loop.remove_writer(self._watched)
        self._watched = None


@asynccontextmanager
async def connected(
    link: MqttLink, name: str, will: Will | None, timeout_s: float
) -> AsyncIterator[MqttConnection]:
    """Leaving it closes the socket at once."""
    client = paho.Client(CallbackAPIVersion.VERSION2, client_id(name), reconnect_on_failure=False)
    if link.username:
        client.username_pw_set(link.username, link.password)
    if link.tls:
        client.tls_set_context(link.tls)
    if will:
        client.will_set(will.topic, will.payload, will.qos, will.retain)
    connection = MqttConnection(client, timeout_s)
    try:
        await connection.open(link)
        yield connection
    finally:
        connection.close()
