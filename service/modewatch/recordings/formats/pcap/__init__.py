"""Captures of C37.118 over TCP or UDP, on any port: pcap and pcapng, or the bare bytes of a stream."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from modewatch.c37118.frames import Kind
from modewatch.c37118.receiver import Receiver
from modewatch.c37118.splitter import FEW_WRONG_CHECKSUMS, IEEE_1344, WRONG_CHECKSUMS
from modewatch.model.block import Block
from modewatch.model.channels import Channel
from modewatch.model.errors import InputError
from modewatch.naming.corrections import CorrectionList
from modewatch.naming.headers import Label
from modewatch.recordings.bare_stream import stream_bytes
from modewatch.recordings.channel_map import ChannelMap, Heading
from modewatch.recordings.formats import CAPTURES
from modewatch.recordings.formats.pcap.flows import Flows
from modewatch.recordings.formats.pcap.packets import read_packets
from modewatch.recordings.formats.pcap.payloads import PacketFlow, Payload, payloads
from modewatch.recordings.formats.pcap.streams import Streams
from modewatch.recordings.options import ReadOptions
from modewatch.recordings.reader import FAULT, Column, Piece, RecordingReader
from modewatch.recordings.repairing import note_repairs
from modewatch.recordings.rows import widen

BATCH_BYTES = 2**20  # of frames that are decoded together
LOSSES = {
    "cut": "packets were cut short by the capture's snap length",
    "unknown": "packets are of a link type that cannot be read",
    "corrupt": "stretches of lost, damaged or foreign bytes were skipped",
    "unconfigured": "data frames have no configuration in the capture",
    "refused": "frames are beyond the limits of one source",
    "doubled": "data frames repeat a stamp, and the first of each counts",
}


def open_file(path: Path, options: ReadOptions) -> RecordingReader:
    """Decodes all of it at once, since its channels are known only at its end."""
    notes: dict[str, str] = {}
    losses: Counter[str] = Counter()
    receiver = Receiver(
        accepts_flagged=CorrectionList(options.corrections or {}).accepts_flagged, patient=True
    )
    flows, streams = Flows(losses), Streams(losses)
    for block in _decode(flows.frames(_carried(path, notes, losses)), receiver):
        streams.add(block)
    losses.update(receiver.faults)
    if not streams.channels:
        raise InputError(_why_empty(flows, receiver, losses, notes))

    def pieces() -> Iterator[Piece]:
        yield from streams.pieces()
        notes.update({FAULT + key: f"{losses[key]:,} {text}" for key, text in LOSSES.items() if losses[key]})

    note_repairs(receiver.repairs, notes)
    if flagged := receiver.flagged(least_share=0):
        notes[FAULT + "flagged"] = flagged
    if deviating := receiver.deviating():
        notes["deviating"] = deviating

    columns = [Column(name, name, "as its configuration says") for name in streams.channels]
    reader = RecordingReader(str(path), streams.channels, columns, pieces, notes)
    return _as_asked(reader, options) if options.columns else reader


def _carried(path: Path, notes: dict[str, str], losses: Counter[str]) -> Iterator[Payload]:
    with path.open("rb") as file:
        start = file.read(4)
    if start.hex() in CAPTURES.split() or (
        start.startswith(b"\x1f\x8b\x08") and path.suffix.lower() == ".gz"
    ):
        return payloads(read_packets(path, notes), losses)
    return (Payload(PacketFlow(False, b"", 0, b"", 0), data) for data in stream_bytes(path))


def _decode(frames: Iterable[tuple[Hashable, bytes]], receiver: Receiver) -> Iterator[Block]:
    batch: dict[Hashable, list[bytes]] = {}
    size = 0

    def decoded() -> Iterator[Block]:
        for origin in list(batch):
            yield from receiver.take(batch.pop(origin), origin)

    for origin, frame in frames:
        size += len(frame)
        is_data = frame[1] >> 4 == Kind.DATA
        # A configuration keeps its place among the frames of other origins, which it may describe.
        if size > BATCH_BYTES or not is_data:
            yield from decoded()
            size = 0
        if is_data:
            batch.setdefault(origin, []).append(frame)
        else:
            yield from receiver.take([frame], origin)
    yield from decoded()
    yield from receiver.settle()


def _why_empty(flows: Flows, receiver: Receiver, losses: Counter[str], notes: dict[str, str]) -> str:
    if losses["cut"]:
        return "its packets are cut short. Capture whole ones, as with tcpdump -s 0"
    if flows.wrong_checksums >= FEW_WRONG_CHECKSUMS:
        return WRONG_CHECKSUMS
    if losses["unconfigured"] and not (
        receiver.configurations or losses["refused"] or receiver.faults["corrupt"]
    ):
        return "it has data frames but no configuration. Start the capture before the client connects"
    if receiver.complaint:
        return receiver.complaint
    if flows.has_ieee_1344:
        return IEEE_1344
    if losses["unknown"]:
        return "its link type cannot be read. Capture on an Ethernet, loopback or `any` interface"
    if notes:
        return f"{notes['damaged']}, and holds no C37.118 data. Copy it again"
    return "it holds no C37.118 data frame. Check the capture's filter. A stream inside TLS cannot be read"


def _as_asked(reader: RecordingReader, options: ReadOptions) -> RecordingReader:
    headings = [
        Heading(name, [name], label=Label(*Channel.parse(name), None), is_certain=True)
        for name in reader.channels
    ]
    first = widen(next(reader.blocks()), reader.channels)
    mapping = ChannelMap(headings, (first.times, first.values), replace(options, angles="deg"), reader.notes)
    kept = [index for index, column in enumerate(mapping.columns) if column.channel]

    def pieces() -> Iterator[Piece]:
        for block, done in reader.pieces():
            whole = widen(block, reader.channels)
            mapped = mapping.block(whole.times, whole.values, whole.rate_hz)
            yield Piece(replace(mapped, unlocked=whole.columns(kept).unlocked), done)

    return RecordingReader(
        reader.name, mapping.channels, mapping.columns, pieces, reader.notes, is_judged=True
    )
