"""Coverage-guided fuzzing of all that reads bytes from a device, a broker or a capture.

    pip install atheris
    python fuzz/wire.py -max_total_time=600

An input must end in sound blocks, a count of what was skipped, or an error that is meant for users.
"""

import os
import struct
import sys
from contextlib import suppress
from pathlib import Path

SCRATCH = Path(__file__).with_name("scratch")  # keeps the corpus from one run to the next
# The kernel then raises where it would read outside a frame. It is kept out of the usual cache.
os.environ |= {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(SCRATCH)}

import atheris  # noqa: E402
import dpkt  # noqa: E402
import numpy as np  # noqa: E402

with atheris.instrument_imports(include=["modewatch"], exclude=["modewatch.c37118.decoder"]):
    from modewatch.alignment.aligner import Aligner
    from modewatch.c37118.config import Analog, Config, Digital, Format, Phasor, Pmu
    from modewatch.c37118.config_frames import pack_config
    from modewatch.c37118.connection import Connection
    from modewatch.c37118.encoder import Encoder
    from modewatch.c37118.frames import HEAD, LARGEST_BYTES, Kind, pack_header, seal
    from modewatch.c37118.receiver import Receiver
    from modewatch.ingress.framing import Framing
    from modewatch.ingress.json_samples import BadMessage, JsonSamples
    from modewatch.model.block import Block
    from modewatch.model.errors import InputError
    from modewatch.naming.table import ChannelTable
    from modewatch.recordings.reading import open_recording

APART = b"|~|"  # between the messages of one input


def sealed(data: bytes) -> bytes:
    """With its size and checksum made right, which a fuzzer would never get past."""
    if not HEAD.size <= len(data) <= LARGEST_BYTES - 2:
        return data
    return seal(data[:2] + (len(data) + 2).to_bytes(2) + data[4:])


def converse(messages: list[bytes]) -> list[Block]:
    receiver = Receiver(can_ask=True)
    connection, framing, blocks = Connection(receiver, 7), Framing(receiver.faults), []
    for message in messages:
        blocks += connection.receive(framing.feed(None, message)) if message else connection.wait(3)
    return blocks + receiver.settle()


def read_frames(data: bytes) -> list[Block]:
    return converse([sealed(message) for message in data.split(APART)])


def read_bytes(data: bytes) -> list[Block]:
    return converse(data.split(APART))


def read_json(data: bytes) -> list[Block]:
    reader, blocks = JsonSamples(), []
    for message in data.split(APART):
        with suppress(BadMessage):
            blocks.append(reader.read(message))
    return blocks


def read_capture(data: bytes) -> list[Block]:
    path = SCRATCH / "capture"
    path.write_bytes((b"\xd4\xc3\xb2\xa1" if data[:1] == b"\2" else b"\n\r\r\n") + data)
    with suppress(InputError):
        return list(open_recording([path]).blocks())
    return []


READERS = (read_frames, read_bytes, read_json, read_capture)


def test_one_input(data: bytes) -> None:
    blocks = READERS[data[0] % len(READERS)](data[1:]) if data else []
    tables = {block.channels: ChannelTable(block.channels, for_monitor=True) for block in blocks}
    blocks = [named for block in blocks for named in tables[block.channels].follow(block)]
    aligner = Aligner(several=True)
    aligned = [out for number, block in enumerate(blocks) for out in aligner.add("one", block, number / 4)]
    for block in blocks + aligned + aligner.flush():
        assert block.values.shape == (len(block), len(set(block.channels)))
        assert np.isfinite(block.times).all()


def seeds() -> list[bytes]:
    phasors = tuple(map(Phasor, ("VA", "VB", "VC")))
    pmus = tuple(Pmu("A", 1, phasors, (Analog("MW"),), (Digital(),), Format.from_bits(n)) for n in (0, 15))
    frames = [pack_header(7, "PMU")]
    for config, kind in ((Config(7, pmus, 50), Kind.CFG2), (Config(8, pmus[1:], 10), Kind.CFG3)):
        frames += pack_config(config, kind, fragment_bytes=100)
        frames += Encoder(config).encode(1.7e9 + np.arange(3) / config.data_rate, 50, 100)
    old = struct.pack("<HH8xII", 2, 4, 0xFFFF, 101)
    new, sequence = struct.pack("<IIHHqI", 28, 0x1A2B3C4D, 1, 0, -1, 28) + block(1, b"\1" + bytes(7)), 0
    for frame in frames:
        packet = bytes(dpkt.ip.IP(p=17, data=dpkt.udp.UDP(data=frame)))
        old += struct.pack("<8xII", len(packet), len(packet)) + packet
        packet = bytes(
            dpkt.ethernet.Ethernet(data=dpkt.ip.IP(p=6, data=dpkt.tcp.TCP(flags=0, seq=sequence, data=frame)))
        )
        new += block(6, struct.pack("<12xII", len(packet), len(packet)) + packet)
        sequence += len(frame)
    json = [b'{"time": [1, 1.1], "values": {"A.freq": [50, null]}}', b'{"time": 1.2, "values": {"B.va": 5}}']
    return [
        b"\0" + APART.join(frame[:-2] for frame in frames),
        b"\1" + APART.join(frames),
        b"\2" + APART.join(json),
        b"\3" + old,
        b"\3" + new,
    ]


def block(kind: int, body: bytes) -> bytes:
    body += bytes(-len(body) % 4)
    return struct.pack(f"<II{len(body)}sI", kind, len(body) + 12, body, len(body) + 12)


if __name__ == "__main__":
    corpus = SCRATCH / "corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds()):
        assert READERS[seed[0]](seed[1:]), "a seed gives no samples"
        (corpus / str(number)).write_bytes(seed)
    atheris.Setup([*sys.argv, "-timeout=20", "-max_len=4096", str(corpus)], test_one_input)
    atheris.Fuzz()
