"""From packets to what TCP and UDP carry in them, through VLANs, tunnels and IP fragments."""

import struct
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, NamedTuple

import dpkt
from dpkt.ip import IP, IP_PROTO_FRAGMENT, IP_PROTO_UDP
from dpkt.ip6 import IP6

from modewatch.recordings.formats.pcap.packets import Packet

MAX_UNFINISHED, MAX_FRAGMENTS = 256, 128  # datagrams that lack a fragment, and the fragments of each
# What dpkt raises for a malformed packet of any of the protocols that it tries.
MALFORMED = (dpkt.Error, struct.error, AttributeError, LookupError, RecursionError, TypeError, ValueError)


def _bare_ip(data: bytes) -> Any:
    return IP6(data) if data[0] >> 4 == 6 else IP(data)


# By the numbers of tcpdump's list of link types.
LINKS: dict[int, Callable[[bytes], Any]] = {
    1: dpkt.ethernet.Ethernet,
    113: dpkt.sll.SLL,
    276: dpkt.sll2.SLL2,
    **dict.fromkeys((0, 108), lambda data: _bare_ip(data[4:])),  # loopback of the BSDs and Windows
    **dict.fromkeys((12, 14, 101, 228, 229), _bare_ip),
}


class PacketFlow(NamedTuple):
    """One direction of a TCP connection, or of an exchange of datagrams."""

    is_tcp: bool
    sender: bytes
    sender_port: int
    receiver: bytes
    receiver_port: int


class Payload(NamedTuple):
    """What one segment or datagram carries."""

    flow: PacketFlow
    data: bytes
    sequence: int = 0
    """TCP's number for the first byte."""
    opens: bool = False


def payloads(packets: Iterable[Packet], losses: Counter[str]) -> Iterator[Payload]:
    unfinished: dict[Hashable, dict[int, tuple[bytes, bool]]] = {}
    for link_type, data, sent_bytes in packets:
        if link_type not in LINKS:
            losses["unknown"] += 1
            continue
        losses["cut"] += len(data) < sent_bytes
        try:
            ip = _innermost_ip(LINKS[link_type](data))
            carried = None if ip is None else _carried(ip, unfinished)
        except MALFORMED:
            continue
        if isinstance(carried, dpkt.udp.UDP):
            yield Payload(PacketFlow(False, ip.src, carried.sport, ip.dst, carried.dport), carried.data)
        elif isinstance(carried, dpkt.tcp.TCP):
            opens = bool(carried.flags & dpkt.tcp.TH_SYN)
            if opens or carried.data:
                flow = PacketFlow(True, ip.src, carried.sport, ip.dst, carried.dport)
                yield Payload(flow, carried.data, carried.seq + opens, opens)


def _innermost_ip(layer: Any) -> Any:
    ip = None
    # An ICMP error quotes the start of a packet, which would pass for the packet.
    while isinstance(layer, dpkt.Packet) and not isinstance(layer, dpkt.icmp.ICMP | dpkt.icmp6.ICMP6):
        ip = layer if isinstance(layer, IP | IP6) else ip
        layer = layer.data
    return ip


def _carried(ip: Any, unfinished: dict[Hashable, dict[int, tuple[bytes, bool]]]) -> Any:
    """A configuration in one datagram is often larger than a link takes."""
    if isinstance(ip, IP):
        number, offset, has_more = ip.id, ip.offset, ip.mf
    elif header := ip.extension_hdrs.get(IP_PROTO_FRAGMENT):
        number, offset, has_more = header.id, header.frag_off, header.m_flag
    else:
        return ip.data
    if not (offset or has_more):
        return ip.data
    key = ip.src, ip.dst, number
    parts = unfinished.pop(key, {})
    parts[8 * offset] = bytes(ip.data), bool(has_more)
    whole = b""
    while len(whole) in parts and parts[len(whole)][0]:
        data, has_more = parts[len(whole)]
        whole += data
        if not has_more:
            return (dpkt.udp.UDP if ip.p == IP_PROTO_UDP else dpkt.tcp.TCP)(whole)
    if len(parts) < MAX_FRAGMENTS and 8 * offset + sum(len(data) for data, _ in parts.values()) < 2**18:
        unfinished[key] = parts
    if len(unfinished) > MAX_UNFINISHED:
        del unfinished[next(iter(unfinished))]
    return None
