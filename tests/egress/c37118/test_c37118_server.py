"""The stream as tshark reads it, and among peers that misbehave."""

import re
import socket
import struct
from contextlib import ExitStack, contextmanager
from itertools import count

import pytest

from modewatch import InputError
from modewatch.c37118.config_frames import parse_config
from modewatch.c37118.frames import Command, Frame, Kind, pack_command
from modewatch.egress.c37118.idcodes import _derived
from modewatch.egress.c37118.mode_stream import ModeStream
from modewatch.egress.peers import MAX_PEERS
from modewatch.egress.zone_watch import ZoneWatch
from modewatch.model.messages import Phasor, Phasors
from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings.zone import ZoneSettings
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


def stamp_of(frame):
    return frame.second + (frame.fraction & 0xFFFFFF) / 1e6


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
        frame = self.next(
            lambda frame: frame.kind is Kind.DATA and (frame.second, frame.fraction & 0xFFFFFF) == stamp
        )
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
    assert [stat for stat, *_ in struct.iter_unpack(">H7f", frame.body)] == [0xA1C0, 0xA1C0]
    assert frame.fraction >> 24 == 0x0B  # the host's clock is no PMU's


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
    assert frame.body[0] & 0x80 and stamp_of(frame) > NOON


@pytest.mark.parametrize(
    ("unlocked", "synchronised", "quality"),
    [
        (["G1"], "synchronized", "Normal"),
        (["G3"], "lost", "Normal"),
        (["G1", "G2", "G3", "G4"], "lost", "within 10 s"),
    ],
)
def test_tshark_reads_whether_the_clock_is_locked(served, tmp_path, unlocked, synchronised, quality):
    with connected(served) as client:
        client.start()
        served.post(status(stations=4, stations_unlocked=unlocked), phasors(0))
        client.data(0)
    last = dissect(client.frames, tmp_path, 4712, "synphasor").split("\nFrame ")[-1]
    assert synchronised in re.search("Time synchronized: (.*)", last)[1]
    assert quality in re.search("Message Time Quality indicator code: (.*)", last)[1]


@pytest.mark.parametrize(("stall_s", "age_s"), [(3, 0.004), (100, 50)])
def test_stamps_rise_after_a_stall_and_follow_a_clock_that_is_set_back(stall_s, age_s):
    watch = ZoneWatch("north", ZoneSettings(), ServiceStatus(["north"]))
    stream, last = ModeStream(1, "north", [], watch), 30 * stall_s + 30
    frames = stream.frames(phasors(0))
    watch.set_clock(NOON + stall_s)
    frames.append(stream.absent())
    for snapshot in range(1, last + 1):
        frames += stream.frames(phasors(snapshot).model_copy(update={"age_s": age_s}))
        frames += [stream.absent()] if snapshot == 30 else []
    stamps = [stamp_of(Frame.parse(frame)) for frame in frames]
    assert stamps == sorted(set(stamps)) and stamps[-1] == NOON + stall_s + 1 and len(stamps) > 30
    assert stamp_of(Frame.parse(*stream.frames(phasors(-3000)))) == NOON - 100


def idcodes_of(folder, *names, table=""):
    listed = ", ".join(f'{{ name = "{name}", frequency_hz = 1 }}' for name in names)
    with (
        Served(folder, f"{TABLE}{table}\n[zones.north]\nmodes = [{listed}]") as served,
        connected(served) as client,
    ):
        return {pmu.station: pmu.id_code for pmu in client.start().pmus}


def test_a_modes_idcode_stays_its_own_whatever_comes_and_goes_and_without_the_folder(tmp_path):
    first = idcodes_of(tmp_path, "a", "b")
    second = idcodes_of(tmp_path, "c", "b")
    assert second["b"] == first["b"] and second["c"] not in first.values()
    (tmp_path / "idcodes.json").unlink()
    assert idcodes_of(tmp_path, "b", "c", "a") == first | second


def test_two_names_that_lead_to_one_idcode_never_share_it(tmp_path):
    seen = {}
    name = next(
        f"m{n}" for n in count() if seen.setdefault(_derived("north", f"m{n}", set()), f"m{n}") != f"m{n}"
    )
    code = _derived("north", name, set())
    assert idcodes_of(tmp_path, seen[code]) == {seen[code]: code}
    assert idcodes_of(tmp_path, name) == {name: code + 1}


def test_an_upgrade_keeps_the_idcodes_that_were_counted_and_a_user_can_choose(tmp_path):
    (tmp_path / "last-run.json").write_text('{"version": 1}')
    assert idcodes_of(tmp_path, "a", "b") == {"a": 1, "b": 2}
    later = idcodes_of(tmp_path, "c", "b")
    assert later["b"] == 2 and later["c"] >= 1000
    assert idcodes_of(tmp_path, "b", "c", table="mode_idcodes.north.c = 7") == {"b": 2, "c": 7}
    with pytest.raises(InputError, match="no named mode 'x'"):
        idcodes_of(tmp_path, "b", table="mode_idcodes.north.x = 7")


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
