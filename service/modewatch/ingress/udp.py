"""UDP sockets, and the source that only listens: spontaneous and multicast streams."""

import asyncio
import socket
import struct
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from ipaddress import IPv4Address, IPv6Address, ip_address
from itertools import groupby

from modewatch.ingress import security
from modewatch.ingress.framing import Framing
from modewatch.ingress.inbox import DatagramInlet, Inbox
from modewatch.ingress.source import SILENCE_S, Deliver, Source, SourceDown
from modewatch.ingress.urls import Url
from modewatch.model.settings.source import SourceSettings

Address = IPv4Address | IPv6Address

ID_CODES = range(0x10000)
RECEIVE_BUFFER_BYTES = 8 * 2**20  # for datagrams that come while the loop is busy. The system may grant less


@asynccontextmanager
async def listening(
    inlet: DatagramInlet, address: Address, port: int, interface: str | None = None
) -> AsyncIterator[asyncio.DatagramTransport]:
    """`interface` is where to join a multicast group: one of this host's addresses, or for IPv6 a name."""
    family = socket.AF_INET if address.version == 4 else socket.AF_INET6
    with socket.socket(family, socket.SOCK_DGRAM) as sock:
        try:
            _bind(sock, address, port, interface)
        except OSError as error:
            raise SourceDown(f"cannot listen on {address}, port {port}: {security.explain(error)}") from None
        loop = asyncio.get_running_loop()
        transport, _ = await loop.create_datagram_endpoint(lambda: inlet, sock=sock.dup())
    with closing(transport):
        yield transport


def _bind(sock: socket.socket, address: Address, port: int, interface: str | None) -> None:
    with suppress(OSError):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER_BYTES)
    if not address.is_multicast:
        sock.bind((str(address), port))
        return
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # a group has many listeners
    # Bound to the group, so that other groups on this port stay out. Windows does not allow that.
    group = "" if hasattr(socket, "SIO_RCVALL") else str(address)
    if address.version == 4:
        sock.bind((group, port))
        membership = address.packed + socket.inet_aton(interface or "0.0.0.0")
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
    else:
        index = socket.if_nametoindex(interface) if interface else 0
        sock.bind((group, port, 0, index))
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, address.packed + struct.pack("I", index))


def interface_of(url: Url, group: Address | None) -> str | None:
    if (interface := url.options.get("interface")) is None:
        return None
    if group is None or not group.is_multicast:
        url.refuse("interface is only for a multicast group. Leave it out")
    return str(url.address("interface", interface)) if group.version == 4 else interface


class ListeningSource(Source):
    """A device that sends datagrams unasked."""

    def __init__(self, settings: SourceSettings, url: Url) -> None:
        super().__init__(settings)
        url.allow(["id", "from", "interface"])
        security.tls_context(url, settings)
        host = "127.0.0.1" if url.host == "localhost" else url.host
        self._address, self._port = url.address("the address to listen on", host), url.port
        self._interface = interface_of(url, self._address)
        sender, id_codes = url.options.get("from"), url.options.get("id")
        self._sender = None if sender is None else str(url.address("from", sender))
        texts = [] if id_codes is None else id_codes.split(",")
        self._id_codes = {url.number("id", text, ID_CODES) for text in texts}

    async def _serve(self, deliver: Deliver) -> None:
        faults = self.health.faults
        inbox, framing, receiver = Inbox(self.health), Framing(faults), self._new_receiver(self._id_codes)
        inlet = DatagramInlet(inbox, faults, self._sender)
        async with listening(inlet, self._address, self._port, self._interface):
            self.health.connections += 1
            heard_at = time.monotonic()
            while True:
                for sender, items in groupby(await inbox.take(), lambda item: item[0]):
                    frames = [frame for _, data in items for frame in framing.feed(sender, data)]
                    # By host, not by port: a device that restarts sends from another.
                    if blocks := receiver.take(frames, sender[0]):
                        await self._hand_on(blocks, deliver)
                        heard_at = time.monotonic()
                if time.monotonic() - heard_at > SILENCE_S:
                    silence = "no data comes. Check where the device sends to, from= and firewalls"
                    self._report_down(framing.complaint or receiver.complaint or silence)


async def route_to(host: str, port: int) -> tuple[Address, str]:
    """This host's address on the way to another, and the other's. Nothing is sent."""
    found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_DGRAM)
    family, *_, remote = min(found, key=lambda entry: entry[0])  # IPv4 first, as no handshake can choose
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect(remote)
        return ip_address(probe.getsockname()[0]), str(remote[0])
