"""The stream as tshark reads it, and among peers that misbehave."""

import re
import socket
import struct
from contextlib import ExitStack, contextmanager

import pytest

from modewatch import InputError
from modewatch.c37118.config_frames import parse_config
from modewatch.c37118.frames import Command, Frame, Kind, pack_command
from modewatch.egress.peers import MAX_PEERS
from modewatch.model.messages import Phasor, Phasors
from tests.support.bus import wait_for
from tests.support.examples import NOON, mode, modes, status
from tests.support.outputs import Served, dissect

ZONE = """
[zones.north]
data_loss_s = 600
modes = [
  { name = "inter-area", frequency_hz = 0.58, shape = { "G3.freq" = { magnitude = 1 } } },
  { name = "local", frequency_hz = 1.1 },
]
"""
TABLE = '[c37118_output]\nlisten = "127.0.0.1:0"\n'


def phasors(snapshot, *, valid=True, zone="north", ids=("inter-area",)):
    fields = {
        "frequency_hz": 0.58,
        "reference": "G3.freq",
        "amplitude": 0.025,
        "angle_deg": 30,
        "valid": valid,
    }
    listed = [Phasor(id=id, **fields) for id in ids]
    return Phasors(zone=zone, time=NOON + snapshot / 30, sequence=snapshot, age_s=0.004, phasors=listed)


class Client:
    def __init__(self, link, idcode):
        self.link, self._idcode, self.frames = link, idcode, []

    def send(self, *commands):
        for command in commands:
            self.link.send(pack_command(self._idcode, command))

    def start(self):
        """The answer shows that START has been obeyed."""
        self.send(Command.START, Command.SEND_CFG2)
        return parse_config(self.next(lambda frame: frame.kind is Kind.CFG2))

    def next(self, is_wanted):
        while True:
            size = int.from_bytes(self.link.recv(4, socket.MSG_PEEK | socket.MSG_WAITALL)[2:])
            self.frames.append(self.link.recv(size, socket.MSG_WAITALL))
            if is_wanted(frame := Frame.parse(self.frames[-1])):
                return frame

    def data(self, snapshot):
        """STAT, magnitude, angle, FREQ, DFREQ and the analogs of each mode."""
        stamp = (NOON + snapshot // 30, round(snapshot % 30 / 30 * 1e6))
        frame = self.next(lambda frame: frame.kind is Kind.DATA and (frame.second, frame.fraction) == stamp)
        return list(struct.iter_unpack(">H7f", frame.body))


@contextmanager
def connected(served, *, udp=False, idcode=1):
    with socket.socket(type=socket.SOCK_DGRAM if udp else socket.SOCK_STREAM) as link:
        link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 30, 0))
        link.connect(("127.0.0.1", served.port))
        yield Client(link, idcode)


@pytest.fixture
def served(tmp_path):
    with Served(tmp_path, TABLE + ZONE) as served:
        yield served


@pytest.mark.parametrize("udp", [False, True], ids=["tcp", "udp"])
def test_tshark_reads_the_phasor_its_analogs_and_its_validity(served, udp, tmp_path):
    with connected(served, udp=udp) as client:
        client.start()
        served.post(status(rate_hz=30), modes(mode(name="inter-area")), phasors(0), phasors(1, valid=False))
        client.data(1)
        client.send(Command.SEND_HEADER, Command.SEND_CFG1, Command.SEND_CFG3)
        client.next(lambda frame: frame.kind is Kind.CFG3)
    text = dissect(client.frames, tmp_path, 4713 if udp else 4712, "synphasor", udp=udp)
    assert text.count("[Checksum Status: Good]") == len(client.frames) and "Malformed" not in text
    assert "Rate of transmission: 30 frame" in text
    good, bad = [
        part for part in text.split("\nFrame ") if "Measurement data" in part and "12:00:00" in part
    ][:2]
    assert re.findall(r'Station: "(\S+)', good) == ["inter-area", "local"]
    assert re.search(r'"G3.freq *", +0.025V ∠ *30.000°', good)
    analogs = re.findall(r'Analog value #\d: "(\w+) *", +(\S+)', good)[:3]
    assert analogs == [("FREQUENCY_HZ", "0.580"), ("DAMPING_PCT", "9.000"), ("AGE_S", "0.004")]
    errors = [re.findall(r"(\d\d)\.\. \.{4} \.{4} \.{4} = Data error", part) for part in (good, bad)]
    assert errors == [["00", "10"], ["10", "10"]]


def test_before_any_data_it_describes_itself_and_says_do_not_use(served):
    with connected(served) as client:
        config = client.start()
        frame = client.next(lambda frame: frame.kind is Kind.DATA)
    assert (config.id_code, [pmu.phasors[0].name for pmu in config.pmus]) == (1, ["G3.freq", "MODE"])
    assert [stat for stat, *_ in struct.iter_unpack(">H7f", frame.body)] == [0x8000, 0x8000]


def test_a_tracked_mode_is_sent_once_it_has_the_name_and_its_reference_is_announced(served):
    with connected(served) as client:
        client.start()
        served.post(status(), modes(mode("m2", 1.1, 12.0, name="local")), phasors(0, ids=["m1", "m2"]))
        config = parse_config(client.next(lambda frame: frame.kind is Kind.CFG2))
        pinned, tracked = client.data(0)
    assert (config.pmus[1].phasors[0].name, config.pmus[1].change_count) == ("G3.freq", 1)
    assert (pinned[0], tracked[0], tracked[6]) == (0x8400, 0x0400, 12.0)


def test_a_withdrawn_snapshot_is_followed_at_once_by_do_not_use(served, monkeypatch):
    monkeypatch.setattr("modewatch.egress.c37118.server.IDLE_S", 1000)
    with connected(served) as client:
        client.start()
        served.post(phasors(0), phasors(0, valid=False))
        assert client.data(0)[0][0] == 0
        frame = client.next(lambda frame: True)
    assert frame.body[:2] == b"\x80\x00" and (frame.second, frame.fraction) > (NOON, 0)


def test_each_zone_has_its_own_idcode(tmp_path):
    zones = ZONE + ZONE.replace("north", "south")
    with pytest.raises(InputError, match="several zones have named modes"):
        Served(tmp_path, TABLE + zones)
    served = Served(tmp_path, f"{TABLE}idcodes = {{ north = 4, south = 9 }}{zones}")
    with served, connected(served, idcode=9) as client, connected(served, idcode=1) as wrong:
        client.start()
        wrong.send(Command.START)
        served.post(phasors(0), phasors(1, zone="south"))
        client.data(1)
        wait_for(lambda: served.health.faults["refused"] == 1)
    assert {Frame.parse(frame).id_code for frame in client.frames} == {9}


@pytest.mark.parametrize("udp", [False, True], ids=["tcp", "udp"])
def test_stop_ends_the_data(served, udp):
    with connected(served, udp=udp) as client:
        client.start()
        client.send(Command.STOP, Command.SEND_HEADER)
        client.next(lambda frame: frame.kind is Kind.HEADER)
        served.post(phasors(0))
        client.send(Command.SEND_CFG1)
        assert (client.next(lambda frame: True).kind, served.health.peers) == (Kind.CFG1, 0)


def test_garbled_and_stalled_peers_cost_the_controller_no_frame(served):
    with connected(served) as client, connected(served) as stalled, connected(served) as garbled:
        client.start(), stalled.start()
        garbled.link.sendall(b"GET / HTTP/1.1\r\nHost: modewatch\r\n\r\n")
        for first in range(0, 30_000, 50):
            served.post(*(phasors(first + n) for n in range(50)))
            assert not any(client.data(first + n)[0][0] for n in range(50))
            if served.health.faults["slow"]:
                break
    assert served.health.faults["slow"] and served.health.faults["garbled"]


def test_a_udp_client_that_keeps_restarting_does_not_lock_itself_out(served):
    with ExitStack() as stack:
        for _ in range(MAX_PEERS + 1):
            client = stack.enter_context(connected(served, udp=True))
            client.start()
        served.post(phasors(0))
        assert client.data(0)[0][0] == 0 and served.health.peers == MAX_PEERS


def test_a_peer_that_is_not_listed_is_told_nothing(served, monkeypatch):
    monkeypatch.setattr("ipaddress.IPv4Address.is_loopback", False)
    with connected(served), connected(served, udp=True) as stranger:
        stranger.send(Command.START, Command.SEND_CFG2)
        wait_for(lambda: served.health.faults["unlisted"] == 3)
        with pytest.raises(BlockingIOError):
            stranger.link.recv(100, socket.MSG_DONTWAIT)
