"""The server as lib60870 and tshark see it."""

import socket
import time
from contextlib import suppress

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


def request(number, asdu):
    return bytes([0x68, 4 + len(asdu)]) + (2 * number).to_bytes(2, "little") + bytes(2) + asdu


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
    assert len({told.name for told in ems.told if told.cause == "INTERROGATED_BY_STATION"}) == 13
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


def test_a_control_command_is_refused(served, ems):
    command = ems.station.add_point(5, c104.Type.C_SC_NA_1)
    command.value = True
    assert not command.transmit(c104.Cot.ACTIVATION)
    assert served.health.faults["refused"] == 1
    assert ems.connection.interrogation(47) and ems.connection.test(47)
    assert not ems.connection.clock_sync(47)


def test_tshark_reads_every_frame_and_the_datas_time_in_utc(served, ems, tmp_path, monkeypatch):
    with monkeypatch.context() as elsewhere:
        elsewhere.setenv("TZ", "JST-9")
        time.tzset()
        served.post(status(), modes(mode(name="inter-area"), time=NOON + 5.25), alarm(time=NOON + 6))
    time.tzset()
    until_it_reads(ems, "low_damping.warning", True, True)
    sent = served.health.sent + 2  # and the two ends of the interrogation
    wait_for(lambda: sum(frame[2] % 2 == 0 for frame in list(ems.raw)) >= sent)  # c104 hands these on later
    monkeypatch.setenv("TZ", "UTC")
    text = dissect(list(ems.raw), tmp_path, 2404, "iec60870_104,iec60870_asdu")
    assert "Malformed" not in text and "ERR" not in text
    assert text.count("TypeId: C_IC_NA_1") == 2 and text.count("CauseTx: Inrogen") == 13
    assert "Value: 0.58\n" in text and "Value: 9\n" in text
    assert text.count("CP56Time: Jun 16, 2025 12:00:05.250") == 3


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
