"""The server as lib60870 and tshark see it."""

import socket
import struct
import time
from contextlib import closing, suppress

import c104
import pytest

from modewatch import InputError
from tests.support.bus import wait_for
from tests.support.command import modewatch
from tests.support.ems import Ems
from tests.support.examples import NOON, alarm, mode, modes, status
from tests.support.outputs import Served, dissect

CONFIGURATION = """
iec104 = { listen = "127.0.0.1:0", common_address = 47 }
zones.north = { data_loss_s = 600, modes = [{ name = "inter-area", frequency_hz = 0.58 }] }
"""
START, INTERROGATE = bytes.fromhex("6804 07000000"), bytes.fromhex("6401 0600 2f00 000000 14")
STOP, TEST = bytes.fromhex("6804 13000000"), bytes.fromhex("6804 43000000")
CONFIRMED, ENDED, UNKNOWN_TYPE, NEGATIVE = 7, 10, 44, 0x40  # causes of transmission


def request(number, asdu, taken=0):
    return struct.pack("<BBHH", 0x68, 4 + len(asdu), 2 * number, 2 * taken) + asdu


@pytest.fixture
def served(tmp_path):
    with Served(tmp_path, CONFIGURATION) as served:
        yield served


@pytest.fixture
def ems(served):
    with Ems(served.port, modewatch("points", served.path).out) as ems:
        yield ems


def until_it_reads(ems, signal, value, valid, mode=""):
    wait_for(lambda: ems.reads(signal, mode, "north") == (pytest.approx(value), valid))


def test_before_any_data_only_blind_and_the_heartbeat_are_valid(ems):
    assert {name[2] for name, told in ems.present.items() if told.valid} == {"blind", "heartbeat"}
    assert ems.reads("blind", zone="north") == (True, True)
    assert len({told.name for told in ems.told if told.cause == "INTERROGATED_BY_STATION"}) == 15
    assert not ems.unexpected


def test_an_interrogation_can_have_the_types_of_the_changes(tmp_path):
    served = Served(tmp_path, CONFIGURATION.replace("47", "47, time_tags_in_interrogation = true"))
    with served, Ems(served.port, modewatch("points", served.path).out) as ems:
        assert [point.value for point in ems.station.points].count(True) == 1  # blind, in c104's own image


def test_an_alarm_comes_turns_critical_and_goes_with_no_moment_of_calm_between(served, ems):
    served.post(status(), alarm(time=NOON + 1), alarm("changed", severity="critical", time=NOON + 2))
    served.post(alarm("cleared", severity="critical", time=NOON + 3.25))

    def changes():
        return [(t.name[2], t.value) for t in ems.told if t.name[2].startswith("low_damping") and t.valid][2:]

    wait_for(lambda: len(changes()) == 4)
    warning, critical = "low_damping.warning", "low_damping.critical"
    assert changes() == [(warning, True), (critical, True), (warning, False), (critical, False)]


def test_a_point_stays_on_until_the_last_alarm_of_its_kind_clears(served, ems):
    served.post(status(), alarm(), alarm(id="second"), alarm("cleared"), modes(mode(name="inter-area")))
    until_it_reads(ems, "damping", 9, True, "inter-area")
    assert ems.reads("low_damping.warning", zone="north") == (True, True)


def test_no_alarm_is_no_all_clear_while_the_zone_warms_up(served, ems):
    served.post(status("warming_up"))
    until_it_reads(ems, "data_loss.critical", False, True)
    assert ems.reads("low_damping.warning", zone="north") == (False, False)


@pytest.mark.parametrize("cause", ["blind", "no word", "mode lost", "no update"])
def test_a_stale_damping_is_invalid_and_zero(served, ems, cause):
    served.post(status(), modes(mode(name="inter-area")))
    until_it_reads(ems, "damping", 9, True, "inter-area")
    match cause:
        case "blind":
            served.post(status("blind"))
        case "no word":  # as when the zone's worker has died
            served.service.zones["north"].fed_at = time.monotonic() - 601
        case "mode lost":
            served.post(modes(mode()))
        case "no update":
            served.post(status(time=NOON + 60))
    until_it_reads(ems, "damping", 0, False, "inter-area")


def causes(ems, kind):
    """Of the ASDUs of one type that the EMS has had."""
    return [frame[8] for frame in list(ems.raw) if frame[2] % 2 == 0 and frame[6] == int(kind)]


def test_a_control_command_is_refused(served, ems):
    command = ems.station.add_point(5, c104.Type.C_SC_NA_1)
    command.value = True
    # c104 can miss an answer that comes before it waits for one, so the frames are read instead.
    command.transmit(c104.Cot.ACTIVATION)
    wait_for(lambda: causes(ems, c104.Type.C_SC_NA_1) == [NEGATIVE | UNKNOWN_TYPE])
    assert served.health.faults["refused"] == 1
    ems.connection.interrogation(47, wait_for_response=False)
    ems.connection.test(47, wait_for_response=False)
    ems.connection.clock_sync(47, wait_for_response=False)
    wait_for(lambda: causes(ems, c104.Type.C_CS_NA_1) == [NEGATIVE | CONFIRMED])
    assert causes(ems, c104.Type.C_IC_NA_1) == [CONFIRMED, ENDED] * 2
    assert causes(ems, c104.Type.C_TS_TA_1) == [CONFIRMED]


def test_tshark_reads_every_frame_and_the_datas_time_in_utc(served, ems, tmp_path, monkeypatch):
    with monkeypatch.context() as elsewhere:
        elsewhere.setenv("TZ", "JST-9")
        time.tzset()
        served.post(status(), modes(mode(name="inter-area"), time=NOON + 5.25), alarm(time=NOON + 6))
    time.tzset()
    until_it_reads(ems, "low_damping.warning", True, True)
    sent = served.health.sent + 3  # and the ends of the initialisation and of the interrogation
    wait_for(lambda: sum(frame[2] % 2 == 0 for frame in list(ems.raw)) >= sent)  # c104 hands these on later
    monkeypatch.setenv("TZ", "UTC")
    text = dissect(list(ems.raw), tmp_path, 2404, "iec60870_104,iec60870_asdu")
    assert "Malformed" not in text and "ERR" not in text
    assert text.count("TypeId: C_IC_NA_1") == 2 and text.count("CauseTx: Inrogen") == 15
    assert text.count("TypeId: M_EI_NA_1") == 1
    assert "Value: 0.58\n" in text and "Value: 9\n" in text
    assert text.count("CP56Time: Jun 16, 2025 12:00:05.250") == 3


def low_damping(ems):
    return [
        told.value
        for told in ems.told
        if told.name[2] == "low_damping.warning" and told.cause == "SPONTANEOUS"
    ]


def test_what_comes_and_goes_on_a_stopped_link_is_sent_after_startdt(served, ems):
    served.post(status())
    wait_for(lambda: low_damping(ems) == [False])
    with Ems(served.port, modewatch("points", served.path).out) as other_master:
        ems.connection.mute()
        wait_for(lambda: served.health.peers == 1)
        served.post(alarm(), alarm("cleared"), alarm(id="second"))
        for first in range(2500, 0, -500):  # in batches, or the other master could be cut off as too slow
            batch = range(first, first - 500, -1)
            served.post(*(modes(mode(name="inter-area", damping_pct=pct)) for pct in batch))
            until_it_reads(other_master, "damping", batch[-1], True, "inter-area")
        ems.connection.unmute()
        until_it_reads(ems, "damping", 1, True, "inter-area")
    assert low_damping(ems) == [False, True, False, True]
    assert (
        sum(told.name[2] == "damping" and told.valid for told in ems.told) < 1000
    )  # old figures are no news


class Master:
    """A link by hand, which acknowledges only when it is told to."""

    def __init__(self, port):
        self.socket, self.sent, self.taken = socket.create_connection(("127.0.0.1", port), 30), 0, 0
        self._reader = self.socket.makefile("rb")
        self.say(TEST)

    def say(self, control):
        """Gives the ASDUs that come before the confirmation."""
        self.socket.sendall(control)
        asdus = []
        while (frame := self._frame())[0] != 3 | (control[2] & ~3) << 1:
            asdus += [frame[4:]] * (frame[0] % 2 == 0)
        return asdus

    def ask(self, asdu):
        self.socket.sendall(request(self.sent, asdu, self.taken))
        self.sent += 1

    def take(self, count, but=36):
        """The next ASDUs that are not of one type, by default measurements."""
        asdus = []
        while len(asdus) < count:
            frame = self._frame()
            asdus += [frame[4:]] * (frame[0] % 2 == 0 and frame[4] != but)
        return asdus

    def acknowledge(self):
        self.socket.sendall(bytes.fromhex("6804 0100") + (2 * self.taken).to_bytes(2, "little"))

    def close(self):
        self._reader.close()
        self.socket.close()

    def _frame(self):
        frame = self._reader.read(self._reader.read(2)[1])
        self.taken += frame[0] % 2 == 0
        return frame


def states(asdus):
    return [asdu[9] & 1 for asdu in asdus]


def test_a_standby_goes_on_with_what_the_active_link_has_not_acknowledged(served):
    served.post(status())
    with closing(Master(served.port)) as active, closing(Master(served.port)) as standby:
        active.say(START)
        assert active.take(1) == [bytes.fromhex("4601 0400 2f00 000000 00")]  # the end of initialisation
        served.post(alarm(), alarm("cleared"))
        assert states(active.take(2)) == [1, 0]
        active.acknowledge()
        active.say(TEST)
        served.post(alarm(id="second", time=NOON + 1), alarm("cleared", id="second", time=NOON + 2))
        unacknowledged = active.take(2)
        active.close()
        wait_for(lambda: served.health.peers == 0)
        standby.say(START)
        assert standby.take(2) == unacknowledged


def test_stopdt_with_a_full_window_loses_and_doubles_nothing(served):
    served.post(status())
    with closing(Master(served.port)) as master:
        master.say(START)
        master.take(1)
        served.post(*(alarm(state) for _ in range(15) for state in ("raised", "cleared")))
        wait_for(lambda: served.health.sent >= 12)
        events = master.say(STOP)
        master.acknowledge()
        master.say(TEST)
        events = [asdu for asdu in events + master.say(START) if asdu[0] != 36]
        while len(events) < 30:
            master.acknowledge()
            events += master.take(1)
    assert states(events) == [1, 0] * 15


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ("6601 0500 2f00 010000", 47),  # a read of no point
        ("6601 0600 2f00 010000", 45),
        ("6401 0600 3000 000000 14", 46),
        ("6401 0600 2f00 000000 15", 7),  # a group
        ("6b01 0600 3000 000000 0000 00000000010100", 46),  # a test
        ("6901 0600 2f00 000000 01", 44),  # a reset
        ("7a01 0d00 2f00 000000 0000 00 01", 44),  # a file
        ("c801 0607 2f00 010203 aabbcc", 44),  # a vendor's own type
        ("0101 0300 2f00 010000 01", 44),  # a point, sent to us
    ],
)
def test_a_refusal_is_the_request_with_the_negative_bit(served, asked, cause):
    asdu = bytes.fromhex(asked)
    with closing(Master(served.port)) as master:
        master.say(START)
        master.take(1)
        master.ask(asdu)
        assert master.take(1) == [asdu[:2] + bytes([0x40 | cause]) + asdu[3:]]


def test_garbled_and_stalled_peers_cost_the_ems_nothing(served, ems):
    address = ("127.0.0.1", served.port)
    with socket.create_connection(address) as garbled, socket.create_connection(address) as stalled:
        garbled.sendall(b"GET / HTTP/1.1\r\n\r\n")
        stalled.sendall(START + request(0, b"\xff\x01") + request(1, INTERROGATE))  # it acknowledges nothing
        wait_for(lambda: served.health.peers == 2 and served.health.faults["garbled"] == 2)
        served.post(status())
        for batch in range(11):
            served.post(*(alarm(state) for _ in range(100) for state in ("raised", "cleared")))
            wait_for(lambda: len(ems.told) >= 200 * (batch + 1))  # noqa: B023
        wait_for(lambda: sum(t.name[2] == "low_damping.warning" and t.value for t in ems.told) == 1100)
        assert (served.health.faults["slow"], served.health.peers) == (1, 1)


def test_a_peer_that_is_not_listed_is_told_nothing(served, monkeypatch):
    monkeypatch.setattr("ipaddress.IPv4Address.is_loopback", False)
    with socket.create_connection(("127.0.0.1", served.port), 30) as stranger, suppress(ConnectionError):
        stranger.sendall(START + request(0, INTERROGATE))
        assert stranger.recv(100) == b""
    assert served.health.faults["unlisted"] == 1


def test_a_port_that_is_taken_is_named(served, tmp_path):
    second = Served(tmp_path, f'iec104.listen = "127.0.0.1:{served.port}"')
    with pytest.raises(InputError, match=r"iec104 cannot listen.*Choose another"), second:
        pass
