"""From payloads to frames, as each receiver saw them: TCP in order and once, UDP as it came."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from heapq import heappop, heappush

from modewatch.c37118.splitter import IEEE_1344_BYTES, Splitter, is_ieee_1344
from modewatch.recordings.formats.pcap.payloads import PacketFlow, Payload

MAX_FLOWS = 4096  # at a time. The longest silent is closed first
# Behind a hole in a flow, and in all flows, before it is taken for one that the capture alone has.
MAX_WAITING_BYTES, MAX_ALL_WAITING_BYTES = 2**20, 2**26
SEGMENT_BYTES = 128  # what Python spends on an entry
FAR_BYTES = 2**24  # a sequence number further off belongs to another connection


class _Reader:
    """Puts one flow's bytes in order, and cuts them into frames."""

    def __init__(self) -> None:
        self.splitter = Splitter()
        self.head = b""
        self.has_frames = False
        self.holes = self.waiting_bytes = 0
        self._next: int | None = None  # sequence numbers, which here do not wrap
        self._waiting: list[tuple[int, bytes]] = []

    def take(self, payload: Payload) -> list[bytes]:
        if not payload.flow.is_tcp:
            return self._split(payload.data)
        ahead = 0 if self._next is None else (payload.sequence - self._next + 2**31) % 2**32 - 2**31
        frames = []
        if self._next is None or payload.opens or abs(ahead) > FAR_BYTES:
            frames = self.drain(0)
            self._next, ahead = payload.sequence, 0
        heappush(self._waiting, (self._next + ahead, payload.data))
        self.waiting_bytes += len(payload.data) + SEGMENT_BYTES
        return frames + self.drain(MAX_WAITING_BYTES)

    def drain(self, keep_bytes: int) -> list[bytes]:
        """All that is in order, and past as many holes as it takes to keep no more than this."""
        frames = []
        while self._next is not None and self._waiting:
            if self._waiting[0][0] > self._next:
                if self.waiting_bytes <= keep_bytes:
                    break
                self.holes += not self.splitter.is_mid_frame  # or else the splitter counts it
            start, data = heappop(self._waiting)
            self.waiting_bytes -= len(data) + SEGMENT_BYTES
            frames += self._split(data[max(self._next - start, 0) :])
            self._next = max(self._next, start + len(data))
        return frames

    def _split(self, data: bytes) -> list[bytes]:
        frames = self.splitter.feed(data)
        if not self.has_frames:
            self.has_frames = bool(frames)
            self.head += data[: IEEE_1344_BYTES - len(self.head)]
        return frames


class Flows:
    """All the flows of a capture, each with a reader while it lasts."""

    def __init__(self, losses: Counter[str]) -> None:
        self.has_ieee_1344 = False
        self.wrong_checksums = 0
        self._losses = losses
        self._readers: dict[PacketFlow, _Reader] = {}
        self._waiting_bytes = 0

    def frames(self, payloads: Iterable[Payload]) -> Iterator[tuple[Hashable, bytes]]:
        """Each with its origin, which a device keeps from one connection to the next."""
        for payload in payloads:
            flow = payload.flow
            reader = self._readers.pop(flow, None) or _Reader()
            self._readers[flow] = reader
            self._waiting_bytes -= reader.waiting_bytes
            frames = reader.take(payload)
            if self._waiting_bytes > MAX_ALL_WAITING_BYTES:
                frames += reader.drain(0)
            self._waiting_bytes += reader.waiting_bytes
            yield from _with_origin(flow, frames)
            if len(self._readers) > MAX_FLOWS:
                yield from self._close(next(iter(self._readers)))
        for flow in list(self._readers):
            yield from self._close(flow)

    def _close(self, flow: PacketFlow) -> Iterator[tuple[Hashable, bytes]]:
        reader = self._readers.pop(flow)
        self._waiting_bytes -= reader.waiting_bytes
        yield from _with_origin(flow, reader.drain(0))
        self.wrong_checksums += reader.splitter.wrong_checksums
        if reader.has_frames:  # other traffic is no loss
            self._losses["corrupt"] += reader.holes + reader.splitter.faults["corrupt"]
        else:
            self.has_ieee_1344 |= is_ieee_1344(reader.head)


def _with_origin(flow: PacketFlow, frames: list[bytes]) -> Iterator[tuple[Hashable, bytes]]:
    # The lower port is the one that was set. The other changes with each connection.
    origin = flow.is_tcp, flow.sender, min(flow.sender_port, flow.receiver_port)
    return ((origin, frame) for frame in frames)
