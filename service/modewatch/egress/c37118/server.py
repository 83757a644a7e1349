"""The server: it takes commands by TCP and UDP on one port, and writes each frame the moment it is made."""

import asyncio
import logging
import socket
import time
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager
from dataclasses import dataclass, field
from typing import Any, cast

from modewatch.c37118.frames import Command, Frame, FrameError, parse_command
from modewatch.c37118.splitter import Splitter
from modewatch.egress.c37118.idcodes import check_mode_idcodes, mode_idcodes
from modewatch.egress.c37118.mode_stream import ModeStream
from modewatch.egress.peers import MAX_PEERS, PeerGate
from modewatch.egress.tls import server_context
from modewatch.egress.zone_watch import ZoneWatch
from modewatch.model.errors import InputError
from modewatch.model.messages import Message, Modes, Phasors, Status
from modewatch.model.output_health import OutputHealth
from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings import Settings
from modewatch.model.settings.service import split_address

log = logging.getLogger(__name__)

MAX_MODES = 100  # of a stream, so that its CFG-3 fits in one datagram
IDLE_S = 1.0  # without phasors, a frame this often says so
LOOK_EVERY_S = 0.25
# For one peer, in the kernel and again in the process: room for a source that catches up, and no more.
MAX_WAITING_BYTES = 2**15
MAX_COMMAND_BYTES = 2048  # at once: over a hundred commands. More would hold up the other peers' phasors


@dataclass(eq=False)
class StreamPeer:
    """A TCP connection, or the sender of a datagram."""

    host: str
    transport: asyncio.Transport | asyncio.DatagramTransport
    write: Callable[[bytes], None]
    started: set[int] = field(default_factory=set)
    """The IDCODEs whose data it has asked for."""


class C37118Server:
    """Like a concentrator, it serves several IDCODEs on one port: one for each zone."""

    def __init__(self, settings: Settings, service: ServiceStatus) -> None:
        self.health = OutputHealth("c37118_output")
        self._settings = settings
        self.gate = PeerGate(settings.c37118_output, self.health)
        self._tls = server_context(settings.c37118_output, "c37118_output")
        self._streams = {
            zone: ModeStream(
                idcode, zone, settings.zones[zone].modes, ZoneWatch(zone, settings.zones[zone], service)
            )
            for zone, idcode in _idcodes(settings).items()
        }
        check_mode_idcodes(settings)
        self._by_idcode = {stream.idcode: stream for stream in self._streams.values()}
        self.peers: dict[object, StreamPeer] = {}
        """By TCP transport or UDP address, oldest first."""

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        loop = asyncio.get_running_loop()
        names = {zone: stream.names for zone, stream in self._streams.items()}
        given = await asyncio.to_thread(mode_idcodes, self._settings, names)
        for zone, stream in self._streams.items():
            stream.mode_idcodes = given[zone]
        with ExitStack() as stack:
            with self.gate.opening():
                host, port = split_address(self._settings.c37118_output.listen or "")
                server = await loop.create_server(lambda: _CommandStream(self), host, port, ssl=self._tls)
                stack.callback(server.close)
                address = server.sockets[0].getsockname()[:2]
                if not self._tls:  # UDP would be a way round it
                    datagrams, _ = await loop.create_datagram_endpoint(
                        lambda: _CommandDatagrams(self), address
                    )
                    stack.callback(datagrams.close)
            self.gate.listening(*address)
            for zone in self._streams:
                if not self._settings.zones[zone].modes:
                    log.warning("c37118_output: zone %r has no named mode, so its stream has no data.", zone)
            stack.callback(self._close_peers)
            stack.callback(asyncio.create_task(self._fill_in()).cancel)
            yield
        await asyncio.sleep(0)  # the sockets close only now, and a reload opens them again at once

    def post(self, message: Message) -> None:
        if (stream := self._streams.get(message.zone)) is None:
            return
        if isinstance(message, Phasors):
            self._send(stream, stream.frames(message))
        elif isinstance(message, Modes | Status):
            stream.refresh()

    def obey(self, peer: StreamPeer, frames: list[bytes]) -> None:
        for data in frames:
            try:
                frame = Frame.parse(data)
                command = parse_command(frame)
            except FrameError as error:
                self.gate.fault("garbled", f"a frame from {peer.host} is ignored: {error}")
                continue
            if (stream := self._by_idcode.get(frame.id_code)) is None:
                ours = ", ".join(map(str, self._by_idcode))
                self.gate.fault("refused", f"{peer.host} asks for IDCODE {frame.id_code}, and we have {ours}")
            elif command is Command.EXTENDED:
                self.gate.fault("refused", f"{peer.host} sends an extended command, and none is served")
            elif command is Command.START:
                peer.started.add(stream.idcode)
            elif command is Command.STOP:
                peer.started.discard(stream.idcode)
            elif _waiting_bytes(peer) < MAX_WAITING_BYTES:
                for answer in stream.describe(command):
                    peer.write(answer)
            else:
                self.gate.fault("slow", f"{peer.host} does not read the answers that it asks for")

    def count_peers(self) -> None:
        self.health.peers = sum(bool(peer.started) for peer in self.peers.values())

    def _send(self, stream: ModeStream, frames: list[bytes]) -> None:
        takers = [peer for peer in self.peers.values() if stream.idcode in peer.started]
        if not takers:
            stream.forget_stamps()
        for peer in takers:
            if not frames or peer.transport.is_closing():
                continue
            if _waiting_bytes(peer) >= MAX_WAITING_BYTES:
                self.gate.fault("slow", f"{peer.host} does not keep up, and misses frames")
                continue
            for frame in frames:
                peer.write(frame)
            self.health.sent += 1

    async def _fill_in(self) -> None:
        while True:
            await asyncio.sleep(LOOK_EVERY_S)
            for stream in self._streams.values():
                stream.refresh()
                if time.monotonic() - stream.last_frame_s > IDLE_S:
                    self._send(stream, [stream.absent()])

    def _close_peers(self) -> None:
        for peer in list(self.peers.values()):
            (peer.transport.abort if _waiting_bytes(peer) else peer.transport.close)()


def _waiting_bytes(peer: StreamPeer) -> int:
    return cast(asyncio.Transport, peer.transport).get_write_buffer_size()


def _idcodes(settings: Settings) -> dict[str, int]:
    """They are never counted off, since a zone that is added would then move a controller to another."""
    table = settings.c37118_output
    with_modes = [name for name, zone in settings.zones.items() if zone.modes]
    if len(with_modes) > 1 and not table.idcodes:
        example = ", ".join(f'"{zone}" = {number}' for number, zone in enumerate(with_modes[:2], 1))
        raise InputError(f"c37118_output: several zones have named modes. Add idcodes = {{ {example} }}.")
    idcodes = table.idcodes or {(with_modes or list(settings.zones))[0]: table.idcode}
    for zone in idcodes:
        if zone not in settings.zones:
            raise InputError(f"c37118_output: there is no zone {zone!r}. Use {', '.join(settings.zones)}.")
        if len(settings.zones[zone].modes) > MAX_MODES:
            raise InputError(f"c37118_output: zone {zone!r} has over {MAX_MODES} named modes. Split it.")
    return idcodes


class _CommandStream(asyncio.BufferedProtocol):
    """One TCP connection."""

    def __init__(self, server: C37118Server) -> None:
        self._server, self._splitter, self._buffer = server, Splitter(), bytearray(MAX_COMMAND_BYTES)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = transport = cast(asyncio.Transport, transport)
        gate, peers, name = self._server.gate, self._server.peers, transport.get_extra_info("peername")
        if not (name and gate.is_listed(name[0]) and gate.has_room(name[0], len(peers))):
            transport.abort()
            return
        link = transport.get_extra_info("socket")
        link.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, MAX_WAITING_BYTES)
        link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        peers[transport] = StreamPeer(name[0], transport, transport.write)

    def get_buffer(self, sizehint: int) -> bytearray:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        if (peer := self._server.peers.get(self._transport)) is None:
            return
        before = self._splitter.faults["corrupt"]
        self._server.obey(peer, self._splitter.feed(bytes(self._buffer[:nbytes])))
        self._server.count_peers()
        if self._splitter.faults["corrupt"] > before:
            self._server.gate.fault("garbled", f"{peer.host} sends something that is not C37.118")
        if nbytes == MAX_COMMAND_BYTES:
            self._server.gate.fault("garbled", f"{peer.host} sends far more than commands, and is cut off")
            self._transport.abort()

    def connection_lost(self, error: Exception | None) -> None:
        self._server.peers.pop(self._transport, None)
        self._server.count_peers()


class _CommandDatagrams(asyncio.DatagramProtocol):
    """The UDP port. Data goes to the address that START came from, until STOP comes from there."""

    def __init__(self, server: C37118Server) -> None:
        self._server = server

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.DatagramTransport, transport)

    def datagram_received(self, data: bytes, address: tuple[Any, ...]) -> None:
        server, host = self._server, address[0]
        if not server.gate.is_listed(host):
            return
        peer = server.peers.get(address) or StreamPeer(
            host, self._transport, lambda frame: self._transport.sendto(frame, address)
        )
        server.obey(peer, [data])
        if not peer.started:
            server.peers.pop(address, None)
        elif address not in server.peers:
            # A client that restarts comes from a new port and never stops its old stream.
            former = [key for key in server.peers if isinstance(key, tuple) and key[0] == host]
            if former and len(server.peers) >= MAX_PEERS:
                del server.peers[former[0]]
            if server.gate.has_room(host, len(server.peers)):
                server.peers[address] = peer
        server.count_peers()
