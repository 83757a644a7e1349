"""Against the Grid Protection Alliance's publisher."""

import asyncio
import re
import threading
from contextlib import suppress
from uuid import UUID

import numpy as np
import psutil
import pytest
from sttp.transport.constants import OperationalModes, ServerCommand, ServerResponse, StateFlags
from sttp.transport.subscriberconnection import SubscriberConnection

from modewatch import InputError
from modewatch.ingress.sources import open_source
from modewatch.ingress.sttp.metadata import lay_out, read_tables
from modewatch.ingress.sttp.records import ROWS_HEAD, row_type
from modewatch.ingress.sttp.snapshots import MAX_WAITING, WAIT_S, SnapshotGatherer
from modewatch.ingress.sttp.source import DeviceStream
from modewatch.model.block import Block
from modewatch.model.settings.source import SourceSettings
from modewatch.runtime.assembly import cancel
from tests.support.bus import wait_for
from tests.support.command import modewatch
from tests.support.pmus import T0, column, frequency_at, running
from tests.support.programs import free_port
from tests.support.sttp_publisher import SttpPublisher, metadata
from tests.support.waiting import until

pytestmark = pytest.mark.slow

PHASORS = ("OSLO.vm", "OSLO.va", "OSLO.BUS2.vm", "OSLO.BUS2.va", "OSLO.LINE 1.im", "OSLO.LINE 1.ia")
CHANNELS = ("OSLO.freq", *PHASORS, "OSLO.temperature", "BERGEN.freq")


def samples(start, count, channels=CHANNELS):
    numbers = np.arange(start, start + count)
    return Block(channels, T0 + numbers / 50, frequency_at(numbers)[:, None] + np.arange(len(channels)))


async def test_the_metadata_names_the_channels_and_the_flags_count_as_stat_does():
    with SttpPublisher(CHANNELS, phases={"BUS2": "B"}) as publisher:
        async with running(publisher.url) as (health, blocks):
            await until(lambda: publisher.subscribers)
            assert not any(child.net_connections("udp") for child in psutil.Process().children())
            publisher.send(samples(0, 20))
            publisher.send(
                samples(20, 1), {"OSLO.freq": StateFlags.BADDATA, "BERGEN.freq": StateFlags.ALARMHIGH}
            )
            publisher.send(samples(21, 1), {"OSLO.va": StateFlags.BADTIME})
            await until(lambda: len(column(blocks, "BERGEN.freq")) == 22 and health.received_bytes)
    assert {name for block in blocks for name in block.channels} == {
        name.replace("BUS2", "BUS2 VB") for name in CHANNELS if name != "OSLO.temperature"
    }
    true = frequency_at(np.arange(22))
    assert column(blocks) == pytest.approx(np.where(np.arange(22) == 20, np.nan, true), nan_ok=True)
    assert column(blocks, "OSLO.LINE 1.ia") == (true + 6).tolist()
    assert column(blocks, "BERGEN.freq") == (true + 8).tolist()
    (unlocked,) = [block for block in blocks if block.unlocked is not None]
    rows, columns = np.nonzero(unlocked.unlocked)
    assert (unlocked.times[rows].tolist(), unlocked.channels[columns[0]]) == ([T0 + 21 / 50], "OSLO.va")
    assert (health.state, health.stations, health.coordinates["BERGEN"]) == ("streaming", 2, (61, 10.5))


async def test_a_filter_chooses_the_signals():
    with SttpPublisher(CHANNELS) as publisher:
        url = f"{publisher.url}?filter=FILTER ActiveMeasurements WHERE SignalType='ALOG' OR Device='BERGEN'"
        async with running(url) as (health, blocks):
            await until(lambda: publisher.subscribers)
            publisher.send(samples(0, 3))
            await until(lambda: health.snapshots == 6)
        assert {block.channels for block in blocks} == {("OSLO.TAG8",), ("BERGEN.freq",)}
        async with running(f"{publisher.url}?filter=FILTER ActiveMeasurements WHERE Device='X'") as (
            health,
            _,
        ):
            await until(lambda: "Check filter=" in health.detail)


def only_internal(xml):
    """BERGEN comes from another node."""
    return re.sub(r"<MeasurementDetail>\s*<DeviceAcronym>BERGEN<.*?</MeasurementDetail>", "", xml, flags=re.S)


def as_openpdc_on_postgresql(xml, modes):
    """SignalIDs are text, columns are in lower case, and it tells of scales that it has applied already."""
    both = int(OperationalModes.RECEIVEINTERNALMETADATA) | int(OperationalModes.RECEIVEEXTERNALMETADATA)
    xml = xml if modes & both == both else only_internal(xml)
    scales = "".join(f'<xs:element name="{name}" type="xs:double" />' for name in ("Adder", "Multiplier"))
    xml = re.sub(
        r'<xs:element name="SignalID"[^>]*>', f'<xs:element name="SignalID" type="xs:string" />{scales}', xml
    )
    xml = re.sub(r"<SignalID>(.*?)</SignalID>", lambda id: f"<SignalID>{id[1].upper()}</SignalID>", xml)
    xml = xml.replace(
        "</MeasurementDetail>", "<Adder>5</Adder><Multiplier>2</Multiplier></MeasurementDetail>"
    )
    columns = r'(?<=[<"/])(Signal\w+|\w*Acronym|\w*SourceIndex|\w*ID|Label|Phase|L\w+tude)(?=[>"])'
    return "\ufeff" + re.sub(columns, lambda name: name[0].lower(), xml)


async def test_metadata_as_openpdc_writes_it():
    stated = {"OSLO.LINE 1.im": "OSLO.BUS2.vm"}
    with SttpPublisher(CHANNELS, voltages=stated, rewrite=as_openpdc_on_postgresql) as publisher:
        source, blocks = open_source(SourceSettings(url=publisher.url)), []

        async def deliver(block):
            blocks.append(block)

        task = asyncio.create_task(source.run(deliver))
        await until(lambda: publisher.subscribers)
        publisher.send(samples(0, 3))
        await until(lambda: source.health.snapshots == 6)
        await cancel(task)
    assert column(blocks, "OSLO.LINE 1.ia") == (frequency_at(np.arange(3)) + 6).tolist()
    assert column(blocks, "BERGEN.freq") == (frequency_at(np.arange(3)) + 8).tolist()
    assert (source.voltages, source.trouble) == (stated, "")


async def test_signals_that_the_metadata_lacks_are_told_of():
    with SttpPublisher(CHANNELS, rewrite=lambda xml, modes: only_internal(xml)) as publisher:
        source = open_source(SourceSettings(url=publisher.url))
        task = asyncio.create_task(source.run(None))
        await until(lambda: "1 of the signals that it sends are not in its metadata" in source.trouble)
        await cancel(task)


def test_a_voltage_is_found_under_the_columns_later_name_and_with_numbers_as_oracle_writes_them():
    xml = metadata(CHANNELS, {}, {"OSLO.LINE 1.im": "OSLO.vm"}).to_xml()
    xml = re.sub(r">(\d+)<", r">\1.0<", xml.replace("DestinationPhasorID", "PRIMARYVOLTAGEID"))
    (oslo,), *_ = lay_out(read_tables(xml.encode()), {UUID(int=number) for number in range(1, 8)})
    assert (oslo.channels, oslo.voltages) == (["OSLO.freq", *PHASORS], {"OSLO.LINE 1.im": "OSLO.vm"})


async def test_an_edit_of_the_publishers_configuration_loses_no_sample():
    before, after, sent = ("OSLO.freq",), ("OSLO.freq", "BERGEN.freq"), 0
    with SttpPublisher(before) as publisher:
        async with running(publisher.url) as (health, blocks):
            await until(lambda: publisher.subscribers)
            while not (len(column(blocks, "BERGEN.freq")) > 5 and publisher.subscribers == 1):
                if sent == 5:
                    publisher.edit(after)
                publisher.send(samples(sent, 1, before if sent < 5 else after))
                sent += 1
                assert sent < 3000 and health.state != "down"
                await asyncio.sleep(0.02)
            await until(lambda: len(column(blocks)) >= sent)
    assert column(blocks) == frequency_at(np.arange(sent)).tolist()
    assert not any(health.faults.values())


async def test_a_filter_that_is_accepted_and_matches_nothing_is_named(monkeypatch):
    def accept(connection, message):  # as openPDC does
        connection.send_response(ServerResponse.SUCCEEDED, ServerCommand.SUBSCRIBE, message="0 signals")

    monkeypatch.setattr(SubscriberConnection, "_handle_subscribe_failure", accept)
    with SttpPublisher(CHANNELS) as publisher:
        async with running(f"{publisher.url}?filter=FILTER ActiveMeasurements WHERE Device='X'") as (
            health,
            _,
        ):
            await until(lambda: health.detail)
            assert "the filter matches none" in health.detail


async def test_it_waits_for_the_publisher_comes_back_after_it_and_leaves_no_process():
    port, before = free_port(), set(psutil.Process().children())
    async with running(f"sttp://127.0.0.1:{port}") as (health, blocks):
        await until(lambda: "refused" in health.detail)
        for start, channels in ((0, ("OSLO.freq",)), (20, ("OSLO.freq", "OSLO.rocof"))):
            with SttpPublisher(channels, port) as publisher:
                await until(lambda: publisher.subscribers)
                publisher.send(samples(start, 20, channels))
                await until(lambda: health.snapshots == start + 20)  # noqa: B023
            await until(lambda: health.state == "down")
    assert column(blocks) == frequency_at(np.arange(40)).tolist() and len(column(blocks, "OSLO.rocof")) == 20
    assert health.connections >= 2 and set(psutil.Process().children()) <= before


@pytest.mark.parametrize(
    "answer",
    [b"", b"HTTP/1.1 400 Bad Request\r\n\r\n", b"\xff" * 64, b"\0\0\0\x07junk..."],
    ids=["silent", "http", "huge", "junk"],
)
async def test_a_server_that_is_no_publisher_is_named(answer, monkeypatch):
    monkeypatch.setattr("modewatch.ingress.sttp.source.SILENCE_S", 2)

    async def serve(reader, writer):
        writer.write(answer)
        with suppress(OSError):
            await reader.read()
        writer.close()

    server = await asyncio.start_server(serve, "127.0.0.1", 0)
    async with server, running(f"sttp://127.0.0.1:{server.sockets[0].getsockname()[1]}") as (health, blocks):
        await until(lambda: health.connections and "the port is STTP's" in health.detail)
    assert health.state == "down" and not blocks


def test_inspect_lists_the_stations():
    with SttpPublisher(CHANNELS) as publisher:
        sender = threading.Thread(
            target=lambda: wait_for(lambda: publisher.subscribers) and publisher.send(samples(0, 100))
        )
        sender.start()
        outcome = modewatch("inspect", publisher.url, "--seconds", 5)
        sender.join()
    assert outcome.status == 0 and all(word in outcome.out for word in ("OSLO", "BERGEN", "50"))


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("sttp://host?id=7", "takes filter"),
        ("sttp://host/pmu", "no path"),
        ("sttp://anna:secret@host", "no login"),
        ("sttp://[::1]", "no IPv6"),
        ("sttp://host?filter=a};throttled={true", "braces"),
    ],
)
def test_a_bad_url_is_refused(url, cause):
    with pytest.raises(InputError, match=cause):
        open_source(SourceSettings(url=url))


def taken(gatherer, now_s=-np.inf):
    return [(stamp, np.nan_to_num(row.values, nan=-1).tolist()) for stamp, row in gatherer.take(now_s)]


def test_measurements_that_come_signal_by_signal_make_whole_snapshots():
    gatherer = SnapshotGatherer(2)
    for signal in (0, 1):
        assert not taken(gatherer)
        for stamp in (1, 2):
            gatherer.add(stamp, signal, 10 * stamp + signal, 0, 0.0)
    assert taken(gatherer) == [(1, [10, 11]), (2, [20, 21])]


def test_a_signal_that_stops_is_waited_for_once_and_again_when_it_is_back():
    gatherer = SnapshotGatherer(2)
    gatherer.add(1, 0, 10, 0, 0.0)
    assert not taken(gatherer, WAIT_S / 2) and taken(gatherer, WAIT_S) == [(1, [10, -1])]
    gatherer.add(2, 0, 20, 0, 1.0)
    assert taken(gatherer) == [(2, [20, -1])]
    assert not gatherer.add(2, 1, 21, 0, 1.0)
    gatherer.add(3, 0, 30, 0, 1.0)
    assert not taken(gatherer)


def test_what_waits_is_bounded():
    gatherer = SnapshotGatherer(2)
    for stamp in range(MAX_WAITING + 1):
        gatherer.add(stamp, 0, 0, 0, 0.0)
    assert taken(gatherer)


@pytest.mark.parametrize("accept_flagged", [False, True])
def test_flagged_samples_count_only_if_the_user_accepts_them_and_a_zero_frequency_never(accept_flagged):
    device = DeviceStream("OSLO", ("OSLO.freq", "OSLO.va"))
    rows = np.array([(T0, [50, 0], [StateFlags.BADDATA] * 2), (T0 + 1, [0, 0], [0, 0])], row_type(2))
    block = device.block(ROWS_HEAD.pack(0, 2) + rows.tobytes(), 2, accept_flagged)
    assert np.isfinite(block.values).tolist() == [[accept_flagged] * 2, [False, True]]
    assert device.flagged_rows == (not accept_flagged)
