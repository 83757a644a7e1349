"""From an MQTT URL and credentials to a client. Ingress and egress share it."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from modewatch.ingress import security
from modewatch.ingress.urls import Url
from modewatch.model.settings.source import Credentials

KEEPALIVE_S = 10
FAREWELL_S = 2.0
LOGIN_REFUSED = (4, 5, 134, 135)  # bad name or password, and not authorised: as MQTT 3 and 5 number them

# The library warns of each message it holds or drops. Its users here report those themselves.
_library_log = logging.getLogger(f"{__name__}.aiomqtt")
_library_log.setLevel(logging.CRITICAL)


class _Client(aiomqtt.Client):
    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """The library's own first asks the loop to watch the socket: slower, and wrong once it is closed."""

        def write() -> None:
            try:
                if client.socket() is sock:
                    client.loop_write()
                if client.socket() is sock and client.want_write():
                    self._loop.add_writer(sock.fileno(), write)
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        self._loop.call_soon_threadsafe(write)


class MqttLink:
    def __init__(self, url: str, credentials: Credentials | None = None) -> None:
        credentials = credentials or Credentials()
        parts = Url.parse(url)
        if parts.scheme not in ("mqtt", "mqtts"):
            parts.refuse(
                "it is not an MQTT broker's URL. Write it like mqtt://host:1883 or mqtts://host:8883"
            )
        parts.allow(["qos"] if parts.path else [])
        self.url, self.host, self.port, self.topic = parts.shown, parts.host, parts.port, parts.path
        self._username = credentials.username or parts.username
        self._password = security.read_password(credentials) or parts.password
        if self._password and not self._username:
            parts.refuse("there is a password but no username. Set username")
        self._tls = security.tls_context(parts, credentials)

    def client(self, **options: Any) -> aiomqtt.Client:
        defaults: dict[str, Any] = {
            "username": self._username,
            "password": self._password,
            "tls_context": self._tls,
            "keepalive": KEEPALIVE_S,
            "logger": _library_log,
            "socket_options": [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        }
        return _Client(self.host, self.port, **defaults | options)

    @asynccontextmanager
    async def connect(self, **options: Any) -> AsyncIterator[aiomqtt.Client]:
        """Unlike the client's own context, it closes the socket to a broker that has stopped answering."""
        client = self.client(**options)
        try:
            await client.__aenter__()
            try:
                yield client
            finally:
                with suppress(aiomqtt.MqttError, TimeoutError):
                    async with asyncio.timeout(FAREWELL_S):
                        await client.__aexit__(None, None, None)
        finally:
            _close(client)

    def explain(self, error: BaseException) -> str:
        """Why the connection failed, with the remedy."""
        if isinstance(error, MqttConnectError) and getattr(error.rc, "value", error.rc) in LOGIN_REFUSED:
            return "the broker refuses the login. Check username and password"
        cause = error if isinstance(error, OSError) else error.__context__
        if isinstance(cause, OSError):
            return security.explain(cause)
        return "the broker closed the connection or does not answer. Check it, and whether it wants TLS"


def _close(client: aiomqtt.Client) -> None:
    """aiomqtt has no public way to do this."""
    client._client._sock_close()
    for future in (client._connected, client._disconnected):
        if future.done() and not future.cancelled():
            future.exception()  # or asyncio logs it as never retrieved
