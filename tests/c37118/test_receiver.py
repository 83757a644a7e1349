"""Streams without a command channel, and the conversation with one. There is no socket here."""

import struct
from dataclasses import replace

import pytest

from modewatch.c37118.config import Phasor
from modewatch.c37118.config_frames import pack_config
from modewatch.c37118.connection import PATIENCE_S, Connection, ConnectionState
from modewatch.c37118.frames import Command, Kind, pack_header
from modewatch.c37118.receiver import Receiver
from modewatch.c37118.splitter import is_ieee_1344
from tests.support.pmus import T0, column, config_of, data_frames, frequency_at

CONFIG = config_of()
WIDER = config_of("OSLO", "BERGEN")
CHANGE_BIT = 0x0400


def numbers(count):
    return frequency_at(range(count)).tolist()


def test_data_before_any_configuration_is_kept_for_it():
    receiver = Receiver()
    assert receiver.take(data_frames(CONFIG, 5)) == []
    assert "no configuration" in receiver.complaint
    assert column(receiver.take([pack_header(7, "hello"), *pack_config(CONFIG)])) == numbers(5)
    assert (receiver.header, receiver.complaint) == ("hello", "")


def test_what_waits_for_a_configuration_is_bounded(monkeypatch):
    monkeypatch.setattr("modewatch.c37118.receiver.MAX_HELD_BYTES", 10 * CONFIG.frame_bytes)
    receiver = Receiver()
    for frame in data_frames(CONFIG, 25):
        receiver.take([frame])
    assert (len(column(receiver.take(pack_config(CONFIG)))), receiver.faults["unconfigured"]) == (3, 22)


def test_a_configuration_that_comes_after_the_data_has_changed():
    frames = [*pack_config(CONFIG), *data_frames(CONFIG, 3), *data_frames(WIDER, 3, 3), *pack_config(WIDER)]
    blocks = Receiver().take(frames)
    assert column(blocks) == numbers(6) and len(column(blocks, "BERGEN.freq")) == 3


def test_a_rate_that_changes_unannounced_is_no_longer_stated():
    receiver = Receiver()
    (before,) = receiver.take([*pack_config(CONFIG), *data_frames(CONFIG, 50)])
    after = [block for frame in data_frames(config_of(rate=25), 30, 25) for block in receiver.take([frame])]
    assert (before.rate_hz, after[-1].rate_hz) == (50, None)


def test_several_idcodes_share_a_port_and_may_share_a_name():
    other = config_of(id_code=8, phasors=())
    frames = [*pack_config(CONFIG), *pack_config(other)]
    frames += [
        frame for pair in zip(data_frames(CONFIG, 4), data_frames(other, 4), strict=True) for frame in pair
    ]
    blocks = Receiver().take(frames)
    assert column(blocks) == column(blocks, "OSLO_1.freq") == numbers(4)
    choosy = Receiver([8])
    assert len(choosy.take(frames)) == 1 and choosy.faults["foreign"] == 5


def test_cfg1_and_cfg2_do_not_displace_a_cfg3():
    long = config_of("A name that is too long for CFG-2", phasors=(Phasor("V"),))
    frames = [*pack_config(long, Kind.CFG3, 0, 30), *pack_config(long), *pack_config(WIDER, Kind.CFG1)]
    (block,) = Receiver().take(frames + data_frames(long, 1))
    assert block.channels[0] == "A name that is too long for CFG-2.freq"


@pytest.mark.parametrize("lost", [0, 1, -2])
def test_a_cfg3_that_lacks_a_fragment_is_counted_and_the_next_is_taken(lost):
    receiver, fragments = Receiver(), pack_config(CONFIG, Kind.CFG3, 0, 16)
    receiver.take(fragment for fragment in fragments if fragment is not fragments[lost])
    assert receiver.faults["corrupt"] and not receiver.configurations
    assert column(receiver.take(fragments + data_frames(CONFIG, 2))) == numbers(2)


def test_a_rate_beyond_the_limit_is_refused():
    receiver, fast = Receiver(), config_of(rate=4800)
    assert receiver.take(pack_config(fast) + data_frames(fast, 2)) == []
    assert "4800 frames a second" in receiver.complaint


def test_ieee_1344_is_told_from_c37118_and_from_text():
    frames = [struct.pack(">IHH8x", 3_400_000_000 + count // 2, count, 16) for count in range(6)]
    assert is_ieee_1344(b"".join(frames))
    assert not is_ieee_1344(b"".join(data_frames(CONFIG, 300))) and not is_ieee_1344(b"HTTP/1.1 400\n" * 600)


def connect(**options):
    return Connection(Receiver([7], can_ask=True), 7, **options)


def time_out(connection):
    return connection.wait(PATIENCE_S + 1)


def streaming(**fields):
    connection = connect()
    connection.receive(pack_config(CONFIG))
    assert connection.commands() == [Command.SEND_CFG2, Command.START]
    return connection, connection.receive(data_frames(CONFIG, 3, **fields))


def test_a_device_that_ignores_the_request_for_cfg3_is_asked_for_cfg2():
    connection = connect(prefer_cfg3=True)
    assert connection.commands() == [Command.SEND_CFG3]
    time_out(connection)
    assert Command.SEND_CFG2 in connection.commands()
    connection.receive(pack_config(CONFIG))
    assert connection.commands() == [Command.START]


def test_a_device_that_describes_itself_only_once_started():
    connection = connect()
    time_out(connection), time_out(connection)
    assert connection.commands()[-1] is Command.START
    assert column(connection.receive(data_frames(CONFIG, 2) + pack_config(CONFIG))) == numbers(2)


@pytest.mark.parametrize(("answer", "said"), [([], "IDCODE 7"), (pack_config(CONFIG), "but no data")])
def test_silence_ends_in_a_cause(answer, said):
    connection = connect()
    connection.receive(answer)
    for _ in range(3):
        time_out(connection)
    assert connection.state is ConnectionState.FAILED and said in connection.failure


def test_a_slow_device_is_given_its_interval():
    connection = connect()
    slow = config_of(rate=-10)
    connection.receive(pack_config(slow) + data_frames(slow, 1))
    connection.wait(9)
    assert connection.state is ConnectionState.STREAMING


@pytest.mark.parametrize(("before", "after"), [(0, CHANGE_BIT), (CHANGE_BIT, 0)], ids=["2005", "2011"])
def test_a_change_of_the_same_size_is_not_read_under_the_old_names(before, after):
    connection, blocks = streaming(stat=before)
    renamed = config_of("BERGEN")
    blocks += connection.receive(data_frames(renamed, 3, 3, stat=after))
    assert connection.commands() == [Command.SEND_CFG2]
    blocks += connection.receive(pack_config(renamed))
    assert (column(blocks), column(blocks, "BERGEN.freq")) == (numbers(3), numbers(6)[3:])


def test_a_doubt_that_gets_no_answer_loses_no_frame():
    connection, blocks = streaming()
    blocks += connection.receive(data_frames(CONFIG, 3, 3, stat=CHANGE_BIT))
    assert column(blocks + time_out(connection)) == numbers(6)


def test_a_new_rate_is_asked_for():
    connection, _ = streaming()
    slower = replace(CONFIG, data_rate=10)
    for frame in data_frames(slower, 25, 1):
        connection.receive([frame])
    assert connection.commands() == [Command.SEND_CFG2]
    (block,) = connection.receive(pack_config(slower))
    assert (block.rate_hz, block.times[-1]) == (10, T0 + 2.5)


def test_a_fracsec_in_larger_units_than_time_base_leaves_the_frames_to_be_counted():
    frames = data_frames(replace(CONFIG, time_base=2**24 - 1), 500)
    (block,) = Receiver(patient=True).take(pack_config(CONFIG) + frames)
    assert (block.times[50:] - T0).tolist() == pytest.approx([n / 50 for n in range(50, 500)], abs=1e-5)
    assert column([block])[50:] == numbers(500)[50:]
