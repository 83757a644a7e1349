"""The server: it keeps each point's last change, and sends changes to every peer that has started."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from hat.drivers import iec104, net

from modewatch.egress.iec104 import asdus
from modewatch.egress.iec104.points import Point, PointValue, point_list, read_points
from modewatch.egress.peers import PeerGate
from modewatch.egress.tls import server_context
from modewatch.egress.zone_watch import ZoneWatch
from modewatch.model.messages import Alarm, Message, Modes, Status
from modewatch.model.output_health import OutputHealth
from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings import Settings
from modewatch.model.settings.service import split_address

LOOK_EVERY_S = 0.5  # for what no message announces: staleness and the heartbeat
BACKLOG = 2000  # messages that may wait for a peer, beside two interrogations' worth
CLOSE_S = 2.0
# The library tells of a peer's faults only in this log, each with a traceback.
LINK_LOG = logging.getLogger("hat.drivers.iec60870.apci.connection")

Backlog = asyncio.Queue[iec104.Msg]


class Iec104Server:
    """A controlled station that only reports."""

    def __init__(self, settings: Settings, service: ServiceStatus) -> None:
        self.health = OutputHealth("iec104")
        self._settings, self._gate = settings.iec104, PeerGate(settings.iec104, self.health)
        self._tls = server_context(settings.iec104, "iec104")
        self._watches = {zone: ZoneWatch(zone, own, service) for zone, own in settings.zones.items()}
        self._points: dict[str, list[Point]] = {zone: [] for zone in settings.zones}
        for point in point_list(settings):
            self._points[point.zone].append(point)
        self._values: dict[int, PointValue] = {}
        self._present: dict[int, iec104.DataMsg] = {}
        self._peers: dict[iec104.Connection, Backlog] = {}

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        for zone, watch in self._watches.items():
            self._update(zone, watch.now())
        with self._gate.opening():
            address = net.TcpAddress(*split_address(self._settings.listen or ""))
            server = await iec104.listen(
                self._serve, address, send_queue_size=16, receive_queue_size=16, ssl=self._tls
            )
        self._gate.listening(*server.info.addresses[0])
        LINK_LOG.addFilter(self._count_link_fault)
        server.async_group.spawn(self._look)
        try:
            yield
        finally:
            server.close()
            with suppress(TimeoutError):  # a peer that does not read would hold up the end
                await asyncio.wait_for(server.wait_closed(), CLOSE_S)
            LINK_LOG.removeFilter(self._count_link_fault)

    def post(self, message: Message) -> None:
        if isinstance(message, Alarm | Modes | Status) and (watch := self._watches.get(message.zone)):
            watch.set_clock(message.time)
            self._update(message.zone, message.time)

    async def _look(self) -> None:
        while True:
            await asyncio.sleep(LOOK_EVERY_S)
            for zone, watch in self._watches.items():
                self._update(zone, watch.now())
                await asyncio.sleep(0)  # so that a phasor never waits for all zones

    def _update(self, zone: str, data_time: float) -> None:
        read = read_points(self._points[zone], self._watches[zone])
        changed = [(point, value) for point, value in read if self._values.get(point.address) != value]
        # What comes on goes first: a warning that turns critical must not leave a moment with neither.
        changed.sort(key=lambda change: change[1].value is not True)
        for point, value in changed:
            self._values[point.address] = value
            data = asdus.spontaneous(self._settings.common_address, point, value, data_time)
            self._present[point.address] = data
            for peer in self._peers:
                self._queue(peer, [data])

    def _queue(self, peer: iec104.Connection, messages: list[iec104.Msg]) -> None:
        """No change is left out silently. A peer that falls behind is cut off, and then interrogates anew."""
        if not (peer.is_open and peer.is_enabled):
            return
        backlog = self._peers[peer]
        if backlog.qsize() + len(messages) > BACKLOG + 2 * len(self._present):
            self._gate.fault("slow", f"{peer.info.remote_addr.host} does not keep up, and is cut off")
            peer.close()
            return
        for message in messages:
            backlog.put_nowait(message)

    async def _serve(self, peer: iec104.Connection) -> None:
        host = peer.info.remote_addr.host
        if not (self._gate.is_listed(host) and self._gate.has_room(host, len(self._peers))):
            peer.close()
            return
        backlog = self._peers[peer] = Backlog()
        peer.register_enabled_cb(lambda _: self._count_peers())
        peer.async_group.spawn(self._send, peer, backlog)
        try:
            with suppress(ConnectionError):
                while peer.is_open:
                    await self._answer(peer)
                    await asyncio.sleep(0)
        finally:
            peer.close()
            del self._peers[peer]
            self._count_peers()

    async def _answer(self, peer: iec104.Connection) -> None:
        host, common_address = peer.info.remote_addr.host, self._settings.common_address
        try:
            requests = await peer.receive()
        except ConnectionError:
            raise
        except Exception as error:  # the library's decoder raises errors of many kinds
            self._gate.fault("garbled", f"a request from {host} cannot be read: {error}")
            return
        for request in requests:
            answers = asdus.answer(request, self._settings, self._present)
            if asdus.is_refusal(answers):
                asked = f"{type(request).__name__.removesuffix('Msg')} for address {request.asdu_address}"
                self._gate.fault("refused", f"{host} is refused its {asked}. Ours is {common_address}")
            self._queue(peer, answers)

    async def _send(self, peer: iec104.Connection, backlog: Backlog) -> None:
        try:
            with suppress(ConnectionError):
                while True:
                    message = await backlog.get()
                    await peer.send([message])
                    self.health.sent += isinstance(message, iec104.DataMsg)
        finally:
            peer.close()

    def _count_peers(self) -> None:
        self.health.peers = sum(peer.is_enabled for peer in self._peers)

    def _count_link_fault(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        is_garbled = record.getMessage().startswith("read loop")
        self._gate.fault("garbled" if is_garbled else "slow", f"a peer is cut off: {record.getMessage()}")
        return False
