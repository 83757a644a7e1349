"""A PMU or concentrator that takes commands: over TCP, TLS or UDP, or over TCP with its data by UDP."""

import asyncio
import time
from collections.abc import Callable
from contextlib import AsyncExitStack
from ipaddress import ip_address

from modewatch.c37118.connection import Connection, ConnectionState
from modewatch.c37118.frames import Command, pack_command
from modewatch.c37118.receiver import Receiver
from modewatch.ingress import security
from modewatch.ingress.framing import Framing
from modewatch.ingress.inbox import TICK_S, DatagramInlet, Inbox, StreamInlet
from modewatch.ingress.source import Deliver, Source, SourceDown
from modewatch.ingress.udp import ID_CODES, interface_of, listening, route_to
from modewatch.ingress.urls import Url
from modewatch.model.settings.source import SourceSettings

CONNECT_S = 5.0
PORTS = range(1, 0x10000)
OPTIONS = {"tcp": ["udp", "interface"], "tls": [], "udp": ["port"]}

Send = Callable[[bytes], None]


class CommandedSource(Source):
    """Asks for the configuration, starts the data, and connects anew when that stops."""

    def __init__(self, settings: SourceSettings, url: Url) -> None:
        super().__init__(settings)
        url.allow(["id", "config", *OPTIONS[url.scheme]])
        if "id" not in url.options:
            url.refuse("the IDCODE is missing, and a device answers only to its own. Add it, as in ?id=7")
        self._url, self._tls = url, security.tls_context(url, settings)
        self._id_code = url.number("id", url.options["id"], ID_CODES)
        self._prefer_cfg3 = url.number("config", url.options.get("config", "2"), range(2, 4)) == 3
        self._has_answered = False
        self._udp_port, self._udp_address = 0, None
        if "port" in url.options:
            self._udp_port = url.number("port", url.options["port"], PORTS)
        if "udp" in url.options:
            address, _, port = url.options["udp"].rpartition(":")
            self._udp_port = url.number("the port in udp", port, PORTS)
            self._udp_address = url.address("the address in udp", address) if address else None
        self._interface = interface_of(url, self._udp_address)

    async def _serve(self, deliver: Deliver) -> None:
        inbox = Inbox(self.health)
        async with AsyncExitStack() as stack:
            try:
                async with asyncio.timeout(CONNECT_S):
                    dial = self._dial_udp if self._url.scheme == "udp" else self._dial_tcp
                    send = await dial(inbox, stack)
            except OSError as error:
                raise SourceDown(security.explain(error)) from None
            self.health.connections += 1
            # Datagrams would go on for ever. A group's may have other listeners.
            if self._url.scheme == "udp" or (self._udp_port and not self._is_multicast):
                stack.callback(self._command, send, Command.STOP)
            await self._converse(inbox, send, deliver)

    @property
    def _is_multicast(self) -> bool:
        return self._udp_address is not None and self._udp_address.is_multicast

    async def _dial_tcp(self, inbox: Inbox, stack: AsyncExitStack) -> Send:
        transport, _ = await asyncio.get_running_loop().create_connection(
            lambda: StreamInlet(inbox), self._url.host, self._url.port, ssl=self._tls
        )
        stack.callback(transport.abort)  # closing in order would wait for a peer that may be gone
        if self._udp_port:
            ends = transport.get_extra_info("sockname"), transport.get_extra_info("peername")
            if None in ends:
                raise ConnectionResetError
            inlet = DatagramInlet(inbox, self.health.faults, ends[1][0])
            address = self._udp_address or ip_address(ends[0][0])
            await stack.enter_async_context(listening(inlet, address, self._udp_port, self._interface))
        return lambda data: None if transport.is_closing() else transport.write(data)

    async def _dial_udp(self, inbox: Inbox, stack: AsyncExitStack) -> Send:
        # Not a connected socket: some devices answer from another port than they listen on.
        local, remote = await route_to(self._url.host, self._url.port)
        inlet = DatagramInlet(inbox, self.health.faults, remote)
        transport = await stack.enter_async_context(listening(inlet, local, self._udp_port))
        return lambda data: transport.sendto(data, (remote, self._url.port))

    async def _converse(self, inbox: Inbox, send: Send, deliver: Deliver) -> None:
        framing = Framing(self.health.faults)
        receiver = self._new_receiver([self._id_code], can_ask=True)
        connection = Connection(receiver, self._id_code, prefer_cfg3=self._prefer_cfg3)
        is_hung_up, lane = False, None
        while connection.state is not ConnectionState.FAILED:
            if inbox.is_spent and self._udp_port and connection.is_started:
                inbox.error, is_hung_up = None, True  # some devices hang up once their datagrams flow
            if inbox.is_spent or (is_hung_up and connection.state is ConnectionState.DOUBTING):
                break
            for command in connection.commands():
                self._command(send, command)
            since = time.monotonic()
            frames = [
                frame for origin, data in await inbox.take(lane) for frame in framing.feed(origin, data)
            ]
            blocks = connection.receive(frames)
            is_steady = bool(blocks) and connection.state is ConnectionState.STREAMING
            # Neither a slow `deliver` nor a stalled loop is the device's silence.
            blocks = blocks or connection.wait(min(time.monotonic() - since, 2 * TICK_S))
            await self._hand_on(blocks, deliver)
            is_one_stream = (
                self._url.scheme != "udp" and not self._udp_port and not framing.is_mid_frame(None)
            )
            lane = self._lane(frames[-1]) if is_steady and is_one_stream else None
        await self._hand_on(receiver.settle(), deliver)
        self._has_answered |= receiver.configurations > 0
        raise SourceDown(framing.complaint or self._why_ended(inbox, connection, receiver))

    def _why_ended(self, inbox: Inbox, connection: Connection, receiver: Receiver) -> str:
        if self._has_answered and not (receiver.configurations or receiver.complaint):
            # Its IDCODE has been right, so it is the device that has stopped.
            how = "is silent" if inbox.error is None else "closes the connection"
            return f"it has answered before, but now it {how}. Check whether the device has hung or restarted"
        if inbox.error is None and connection.state is ConnectionState.DOUBTING:
            return "its configuration may have changed, so it is connected anew to be asked"
        if inbox.error is None:
            is_unheard = self._url.scheme == "udp" and not receiver.streams and not receiver.complaint
            return connection.failure + (", and the address and port" if is_unheard else "")
        if connection.has_streamed:
            return "it closed the connection. Check the device and the line"
        if receiver.complaint or not isinstance(inbox.error, ConnectionError):
            return receiver.complaint or security.explain(inbox.error)
        return (
            f"it closes the connection without data. Check that its IDCODE is {self._id_code}, "
            "that it admits this host and another client, and what it wants of TLS"
        )

    def _command(self, send: Send, command: Command) -> None:
        send(pack_command(self._id_code, command, int(time.time()) % 2**32))
