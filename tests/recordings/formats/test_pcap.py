"""Captures built with dpkt, and rewritten by Wireshark's own programs."""

import gzip
import struct
import subprocess
from dataclasses import replace

import dpkt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from modewatch import InputError, read
from modewatch.c37118.config_frames import pack_config
from modewatch.c37118.encoder import Encoder
from modewatch.recordings.reading import open_recording
from tests.support.pmus import T0, column, config_of, data_frames, frequency_at
from tests.support.programs import require

CONFIG = config_of()
FRAMES = pack_config(CONFIG) + data_frames(CONFIG, 40)
TRUE = frequency_at(range(40)).tolist()


def ip(carried, host=1, **fields):
    protocol = 6 if isinstance(carried, dpkt.tcp.TCP) else 17
    return dpkt.ip.IP(src=bytes([10, 0, 0, host]), dst=b"\n\0\0d", p=protocol, data=carried, **fields)


def tcp(frames, size=100, host=1, first=2**32 - 500, to=50_000):
    data = b"".join(frames)
    starts = range(0, len(data), size)
    fields = {"sport": 4712, "dport": to, "flags": dpkt.tcp.TH_ACK}
    return [
        ip(dpkt.tcp.TCP(seq=(first + at) % 2**32, data=data[at : at + size], **fields), host) for at in starts
    ]


def udp(frames, host=1):
    return [
        ip(dpkt.udp.UDP(sport=4713, dport=4713, ulen=8 + len(frame), data=frame), host) for frame in frames
    ]


def ethernet(packet):
    return bytes(12) + (b"\x86\xdd" if packet[0] >> 4 == 6 else b"\x08\0") + packet


def capture(folder, packets, link_type=1, wrap=ethernet, name="one.pcap"):
    with (folder / name).open("wb") as file:
        writer = dpkt.pcap.Writer(file, 0xFFFF, link_type)
        for number, packet in enumerate(packets):
            writer.writepkt(wrap(bytes(packet)), T0 + number / 1000)
    return folder / name


def frequencies(recording, station="OSLO"):
    return recording.values[:, recording.channels.index(f"{station}.freq")].tolist()


@pytest.mark.parametrize(
    ("link_type", "wrap"),
    [
        (1, ethernet),
        (1, lambda packet: bytes(12) + b"\x81\0\0\5\x08\0" + packet + b"\0\0\0\0"),
        (0, lambda packet: b"\2\0\0\0" + packet),
        (101, lambda packet: packet),
        (113, lambda packet: bytes(14) + b"\x08\0" + packet),
        (276, lambda packet: b"\x08\0" + bytes(18) + packet),
    ],
    ids=["ethernet", "vlan", "loopback", "raw", "any", "any2"],
)
def test_each_link_type(tmp_path, link_type, wrap):
    recording = read(capture(tmp_path, tcp(FRAMES), link_type, wrap))
    assert (frequencies(recording), recording.rate_hz, recording.notes) == (TRUE, 50, ())
    assert recording.times[0] == T0


@pytest.mark.parametrize("format", ["pcapng", "nsecpcap", "modpcap", "gzip"])
def test_each_container(tmp_path, format):
    plain, other = capture(tmp_path, tcp(FRAMES)), tmp_path / "other.pcap.gz"
    if format == "gzip":
        other.write_bytes(gzip.compress(plain.read_bytes()))
    else:
        subprocess.run([require("editcap"), "-F", format, plain, tmp_path / "other"], check=True)
        other = tmp_path / "other"
    assert frequencies(read(other)) == TRUE


def test_a_big_endian_capture(tmp_path):
    packets = [bytes(packet) for packet in udp(FRAMES)]
    records = (struct.pack(">8xII", len(packet), len(packet)) + packet for packet in packets)
    (tmp_path / "big").write_bytes(struct.pack(">IHH8xII", 0xA1B2C3D4, 2, 4, 65535, 101) + b"".join(records))
    assert frequencies(read(tmp_path / "big")) == TRUE


def test_a_pcapng_of_two_interfaces_with_a_pmu_on_each(tmp_path):
    other = config_of("BERGEN", rate=10)
    first = capture(tmp_path, tcp(FRAMES))
    second = capture(tmp_path, udp(pack_config(other) + data_frames(other, 9), 2), 101, bytes, "two.pcap")
    subprocess.run([require("mergecap"), "-w", tmp_path / "both.pcapng", first, second], check=True)
    recording = read(tmp_path / "both.pcapng")
    assert frequencies(recording)[:40] == TRUE
    assert frequencies(recording, "BERGEN") == pytest.approx(50 + np.arange(41) / 5 / 1024, abs=1e-7)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.permutations(tcp(FRAMES)[1:] + tcp(FRAMES, 77)[3:9]))
def test_segments_in_any_order_and_sent_again(tmp_path_factory, segments):
    recording = read(capture(tmp_path_factory.mktemp("tcp"), [tcp(FRAMES)[0], *segments]))
    assert (frequencies(recording), recording.notes) == (TRUE, ())


def test_a_segment_that_the_capture_missed_costs_its_frames_only(tmp_path):
    segments = tcp(FRAMES, CONFIG.frame_bytes)
    recording = read(capture(tmp_path, segments[:20] + segments[21:]))
    assert len(recording.times) == 38 and set(frequencies(recording)) < set(TRUE)
    assert recording.notes[0].startswith("1 stretches")


def test_a_second_connection_and_a_second_client_are_the_same_station(tmp_path):
    again = tcp([FRAMES[0], *FRAMES[16:]], first=5, to=50_001)
    recording = read(capture(tmp_path, tcp(FRAMES[:21]) + again))
    assert frequencies(recording) == TRUE and len(recording.channels) == 4
    assert recording.notes[0].startswith("5 data frames repeat")


def test_data_by_udp_with_its_configuration_later_by_tcp_among_other_traffic(tmp_path):
    web = tcp([b"HTTP/1.1 200 OK\r\n\xaa\1" * 50], host=9)
    recording = read(capture(tmp_path, udp(FRAMES[1:9]) + web + tcp(FRAMES[:1]) + udp(FRAMES[:8:-1])))
    assert (frequencies(recording), recording.notes) == (TRUE, ())


@pytest.mark.parametrize("version", [4, 6])
def test_datagrams_in_ip_fragments(tmp_path, version):
    def fragments(number, whole):
        for at in reversed(range(0, len(whole), 32)):
            part, more = whole[at : at + 32], at + 32 < len(whole)
            if version == 4:
                yield ip(part, id=number, offset=at // 8, mf=more)
            else:
                yield (
                    struct.pack(">IHBB32xBxHI", 6 << 28, len(part) + 8, 44, 64, 17, at | more, number) + part
                )

    packets = [
        fragment
        for number, whole in enumerate(udp(FRAMES))
        for fragment in fragments(number, bytes(whole.data))
    ]
    assert frequencies(read(capture(tmp_path, packets))) == TRUE


def test_a_change_of_configuration_keeps_each_rate_and_a_lost_lock(tmp_path):
    later = replace(config_of("OSLO", "BERGEN"), data_rate=10)
    path = capture(tmp_path, tcp(FRAMES + pack_config(later) + data_frames(later, 5, 10, stat=[0, 0x2000])))
    first, second = open_recording([path]).blocks()
    assert (len(first), first.rate_hz, first.unlocked) == (40, 50, None)
    assert (len(second), second.rate_hz, second.unlocked[0].tolist()) == (5, 10, [False] * 4 + [True] * 4)


def test_a_late_pmu_and_a_wild_stamp_lose_nothing_across_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr("modewatch.recordings.formats.pcap.streams.PIECE_BYTES", 500)
    monkeypatch.setattr("modewatch.recordings.formats.pcap.streams.RUN_RECORDS", 10)
    other = config_of("BERGEN")
    late = pack_config(other) + Encoder(other).encode(1, 50, 1) + data_frames(other, 40)
    blocks = list(open_recording([capture(tmp_path, tcp(FRAMES) + tcp(late, host=2))]).blocks())
    assert len(blocks) > 4 and column(blocks)[1:] == column(blocks, "BERGEN.freq")[1:] == TRUE


def test_columns_can_be_renamed_and_left_out(tmp_path):
    recording = read(capture(tmp_path, tcp(FRAMES)), columns={"*.v?": "skip", "*.freq": "N1.freq"})
    assert recording.channels == ("N1.freq", "OSLO.rocof") and frequencies(recording, "N1") == TRUE


def test_a_capture_that_was_killed_is_read_to_its_last_whole_packet(tmp_path):
    path = capture(tmp_path, udp(FRAMES))
    path.write_bytes(path.read_bytes()[:-10])
    recording = read(path)
    assert frequencies(recording) == TRUE[:-1] and "after packet 40" in recording.notes[0]


@pytest.mark.parametrize(
    ("packets", "link_type", "cause"),
    [
        (tcp(FRAMES[1:]), 1, "before the client connects"),
        (tcp([b"GET / HTTP/1.1"]), 1, "no C37.118 data frame"),
        (tcp([struct.pack(">IHH8x", 3_400_000_000, count, 16) for count in range(9)]), 1, "IEEE 1344"),
        (tcp(FRAMES), 105, "link type"),
    ],
)
def test_a_capture_without_samples_says_why(tmp_path, packets, link_type, cause):
    with pytest.raises(InputError, match=f"one.pcap: .*{cause}"):
        read(capture(tmp_path, packets, link_type))


def test_packets_cut_by_the_snap_length_are_named(tmp_path):
    subprocess.run(
        [require("editcap"), "-s", "68", capture(tmp_path, udp(FRAMES)), tmp_path / "cut"], check=True
    )
    with pytest.raises(InputError, match="tcpdump -s 0"):
        read(tmp_path / "cut")


def test_the_bare_bytes_of_a_stream_are_read_and_those_of_ieee_1344_refused(tmp_path):
    path = tmp_path / "stream.bin"
    path.write_bytes(b"".join(FRAMES))
    assert frequencies(read(path)) == TRUE
    path.write_bytes(b"".join(struct.pack(">IHH8x", 3_400_000_000, count, 16) for count in range(9)))
    with pytest.raises(InputError, match="IEEE 1344"):
        read(path)
