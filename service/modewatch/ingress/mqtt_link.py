"""From an MQTT URL and credentials to a client. Ingress and egress share it."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import Any

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from modewatch.ingress import security
from modewatch.ingress.urls import Url
from modewatch.model.settings.source import Credentials

KEEPALIVE_S = 10
FAREWELL_S = 2.0
NO_DELAY = (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
LOGIN_REFUSED = (4, 5, 134, 135)  # bad name or password, and not authorised: as MQTT 3 and 5 number them

# The library warns of each message it holds or drops. Its users here report those themselves.
_library_log = logging.getLogger(f"{__name__}.aiomqtt")
_library_log.setLevel(logging.CRITICAL)


class MqttLink:
    """A broker's address and the login for it."""

    def __init__(self, url: str, credentials: Credentials | None = None) -> None:
        credentials = credentials or Credentials()
        parts = Url.parse(url)
        if parts.scheme not in ("mqtt", "mqtts"):
            parts.refuse(
                "it is not an MQTT broker's URL. Write it like mqtt://host:1883 or mqtts://host:8883"
            )
        parts.allow(["qos"] if parts.path else [])
        self.url, self.host, self.port, self.topic = parts.shown, parts.host, parts.port, parts.path
        self.username = credentials.username or parts.username
        self.password = security.read_password(credentials) or parts.password
        if self.password and not self.username:
            parts.refuse("there is a password but no username. Set username")
        self.tls = security.tls_context(parts, credentials)

    @asynccontextmanager
    async def connect(self, **options: Any) -> AsyncIterator[aiomqtt.Client]:
        """Unlike the client's own context, it does not wait long to take leave of a silent broker."""
        defaults: dict[str, Any] = {
            "username": self.username,
            "password": self.password,
            "tls_context": self.tls,
            "keepalive": KEEPALIVE_S,
            "logger": _library_log,
            "socket_options": [NO_DELAY],
        }
        stack = AsyncExitStack()
        try:
            yield await stack.enter_async_context(aiomqtt.Client(self.host, self.port, **defaults | options))
        finally:
            with suppress(aiomqtt.MqttError, TimeoutError):
                async with asyncio.timeout(FAREWELL_S):
                    await stack.aclose()

    def explain(self, error: BaseException) -> str:
        """Why the connection failed, with the remedy."""
        if isinstance(error, MqttConnectError) and getattr(error.rc, "value", error.rc) in LOGIN_REFUSED:
            return "the broker refuses the login. Check username and password"
        if isinstance(error, MqttConnectError):
            return f"the broker refuses the connection ({error}). Check its log"
        cause = error if isinstance(error, OSError) else error.__context__
        if isinstance(cause, OSError):
            return security.explain(cause)
        return "the broker closed the connection or does not answer. Check it, and whether it wants TLS"
