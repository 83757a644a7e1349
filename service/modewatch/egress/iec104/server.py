"""The server: it keeps each point's last change, and hands every change to each peer's link."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from hat.drivers import iec104, net
from hat.drivers.iec60870 import apci

from modewatch.egress.iec104 import asdus
from modewatch.egress.iec104.link import Link, Outgoing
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
        self._links: list[Link] = []
        self._greetings: dict[str, Outgoing] = {}  # by host, its end of initialisation

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        for zone, watch in self._watches.items():
            self._update(zone, watch.now())
        with self._gate.opening():
            address = net.TcpAddress(*split_address(self._settings.listen or ""))
            server = await apci.listen(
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
            change = Outgoing(asdus.encoded(data), True, point.address, is_event=point.signal.unit is None)
            for link in self._links:
                self._queue(link, [change])

    def _queue(self, link: Link, messages: list[Outgoing]) -> None:
        """No change is left out silently. A peer that falls behind is cut off, and then interrogates anew."""
        if link.connection.is_open and not link.add(messages, BACKLOG + 2 * len(self._present)):
            self._gate.fault("slow", f"{link.host} does not keep up, and is cut off")
            link.connection.close()

    async def _serve(self, connection: apci.Connection) -> None:
        link = Link(connection, self.health)
        if not (self._gate.is_listed(link.host) and self._gate.has_room(link.host, len(self._links))):
            connection.close()
            return
        self._links.append(link)
        connection.register_enabled_cb(lambda _: self._follow_starts(link))
        connection.async_group.spawn(link.run)
        try:
            with suppress(ConnectionError):
                while connection.is_open:
                    request = bytes(await connection.receive())
                    if connection.is_enabled:
                        self._queue(link, self._answer(link, request))
                    await asyncio.sleep(0)
        finally:
            connection.close()
            self._links.remove(link)
            self._follow_starts(link)

    def _answer(self, link: Link, request: bytes) -> list[Outgoing]:
        try:
            answers = asdus.answer(request, self._settings, self._present)
            return [Outgoing(asdus.encoded(said), isinstance(said, iec104.DataMsg)) for said in answers]
        except asdus.Refusal as refusal:
            self._gate.fault("refused", f"{link.host} is refused {refusal}")
            return [Outgoing(refusal.asdu)]
        except Exception as error:  # the library's decoder raises errors of many kinds
            self._gate.fault("garbled", f"a request from {link.host} cannot be read: {error}")
            return []

    def _follow_starts(self, link: Link) -> None:
        """After a link's STARTDT, its STOPDT or its end."""
        started = [other for other in self._links if other.connection.is_enabled]
        self.health.peers = len(started)
        if link not in started:
            return
        for other in started:
            other.other_masters.add(link.number)
            link.other_masters.add(other.number)
        # Once for each host, as it tells of a restart.
        greeting = self._greetings.setdefault(
            link.host, Outgoing(asdus.end_of_initialisation(self._settings.common_address))
        )
        link.start([] if link.has_started or greeting.taken_by else [greeting])

    def _count_link_fault(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        is_garbled = record.getMessage().startswith("read loop")
        self._gate.fault("garbled" if is_garbled else "slow", f"a peer is cut off: {record.getMessage()}")
        return False
