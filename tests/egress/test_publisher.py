"""The publisher with history behind it, against a real Mosquitto."""

import asyncio
import signal
from contextlib import asynccontextmanager

import psutil
import pytest
import trustme
from aiomqtt import MqttError

from modewatch.egress import mqtt_connection, outbox, publisher, receipts
from modewatch.egress.published_alarms import PublishedAlarms
from modewatch.ingress.mqtt_link import MqttLink
from modewatch.model.messages import Notice, Phasors, Presence, Ringdown
from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings import Settings
from modewatch.model.settings.source import Credentials
from modewatch.runtime.broker import EmbeddedBroker
from modewatch.runtime.outputs import Outputs
from modewatch.storage.history import History
from tests.support import examples
from tests.support.bus import Subscriber, retained, wait_for
from tests.support.large import incident, large_modes
from tests.support.mosquitto import Mosquitto
from tests.support.programs import free_port
from tests.support.waiting import until

ALARM = "modewatch/v1/north/alarms/low_damping-1"
INCIDENT = "modewatch/v1/north/incidents/low_damping-1"
PRESENCE = "modewatch/v1/_instances/test"


@pytest.fixture
def publishing(service, storage, broker, monkeypatch):
    monkeypatch.setattr(outbox, "PHASOR_WAIT_S", 60)  # or a busy machine would drop a phasor

    @asynccontextmanager
    async def start(service=service, *, wait=True, url=broker.url, link=None, **settings):
        def retract(found):
            outputs.post(PublishedAlarms([]).retract(found, examples.NOON + 60))

        outputs = Outputs(Settings(storage=storage, broker=settings), link or MqttLink(url), service, retract)
        async with asyncio.TaskGroup() as group, outputs.running(group):
            await until(lambda: service.broker_connected or not wait)
            yield outputs

    return start


def phasors(sequence=1):
    return Phasors(zone="north", time=sequence, sequence=sequence, phasors=[])


async def test_each_type_has_its_topic_quality_and_retention(publishing, broker):
    ringdown = Ringdown(zone="north", time=9, event_time=1, start_time=2, method="era", snr_db=20, modes=[])
    with Subscriber(broker.port) as bus:
        async with publishing() as outputs:
            for message in (phasors(), examples.modes(), examples.status(), examples.alarm(), ringdown):
                outputs.post(message)
            await until(lambda: len(bus.packets) == 6)
            assert retained(broker.port)[PRESENCE]["online"] is True
    assert {packet.topic.split("/", 2)[2]: packet.qos for packet in bus.packets[:6]} == {
        "_instances/test": 1,
        "north/phasors": 0,
        "north/modes": 1,
        "north/status": 1,
        "north/alarms/low_damping-1": 1,
        "north/ringdowns": 1,
    }
    left = retained(broker.port)
    assert set(left) == {PRESENCE, ALARM, "modewatch/v1/north/modes", "modewatch/v1/north/status"}
    assert left[PRESENCE] == {"type": "presence", "instance": "test", "online": False}


async def test_a_cleared_alarm_is_told_and_then_removed(publishing, broker):
    with Subscriber(broker.port, ALARM) as bus:
        async with publishing() as outputs:
            outputs.post(examples.alarm("raised"))
            outputs.post(examples.alarm("cleared"))
        await until(lambda: len(bus.packets) == 3)
    assert [message["state"] for message in bus.messages("alarm")] == ["raised", "cleared"]
    assert bus.packets[-1].payload == b""
    assert ALARM not in retained(broker.port)


async def test_a_broker_that_lost_everything_gets_it_again(publishing, broker, service):
    async with publishing() as outputs:
        for message in (examples.modes(), examples.status(), examples.alarm()):
            outputs.post(message)
        await until(lambda: service.published.total() == 3)
        before = retained(broker.port)
        broker.stop()
        broker.start()
        await until(lambda: service.published.total() == 6)
        assert retained(broker.port) == before


async def test_what_an_earlier_run_left_is_retracted_and_others_are_left_alone(publishing, broker, service):
    foreign = {
        "modewatch/v1/east/alarms/low_damping-1": examples.alarm(zone="east"),
        "modewatch/v1/east/status": examples.status(zone="east", instance="another"),
    }
    ours = {
        ALARM: examples.alarm("changed"),
        INCIDENT: incident("changed"),
        "modewatch/v1/west/status": examples.status(zone="west", instance="test"),
        "modewatch/v1/west/modes": examples.modes(zone="west"),
    }
    with Subscriber(broker.port) as bus:
        for topic, message in (foreign | ours).items():
            bus.retain(topic, message.model_dump_json())
        async with publishing():
            await until(lambda: sum(not packet.payload for packet in bus.packets) == 4)
    assert [message["sequence"] for message in bus.messages("alarm", state="cleared")] == [3]
    assert [message["sequence"] for message in bus.messages("incident", state="cleared")] == [3]
    assert set(retained(broker.port)) == {*foreign, PRESENCE}


async def test_a_late_will_is_put_right(publishing, broker):
    with Subscriber(broker.port, PRESENCE) as bus:
        async with publishing():
            bus.retain(PRESENCE, Presence(instance="test", online=False).model_dump_json())
            await until(
                lambda: [message["online"] for message in bus.messages("presence")] == [True, False, True]
            )


async def test_transitions_outlast_a_run_without_a_broker(publishing, broker, service, storage):
    broker.stop()
    async with publishing(wait=False) as outputs:
        for state in ("raised", "changed", "cleared"):
            outputs.post(examples.alarm(state))
        outputs.post_phasors([phasors()])
    assert (service.alarms_waiting, service.dropped["phasors"]) == (3, 1)
    broker.start()
    with Subscriber(broker.port) as bus:
        async with publishing(ServiceStatus(["north"], "test")):
            await until(lambda: bus.messages("alarm", state="cleared"))
    assert [message["sequence"] for message in bus.messages("alarm")] == [1, 2, 3]
    assert History(storage.folder).unsent() == []


async def test_alarms_past_the_queue_wait_in_history(publishing, broker, service, monkeypatch):
    monkeypatch.setattr(outbox, "MAX_ALARMS", 4)
    with Subscriber(broker.port) as bus:
        async with publishing() as outputs:
            for sequence in range(1, 16):
                outputs.post(examples.alarm("changed", sequence=sequence))
            assert service.alarms_waiting == 4
            await until(lambda: bus.messages("alarm", sequence=15))
    assert [message["sequence"] for message in bus.messages("alarm")][:15] == list(range(1, 16))


async def test_the_alarm_of_a_zone_that_is_gone_is_withdrawn(publishing, broker, storage, service):
    async with publishing() as outputs:
        outputs.post(examples.alarm())
        service.zones["north"].last_seen = examples.NOON + 3600
    async with publishing(ServiceStatus(["south"], "test")):
        pass
    raised, cleared = History(storage.folder).query()
    assert (raised.state, cleared.state) == ("raised", "cleared")
    assert 3600 <= cleared.time - raised.time < 3700
    assert ALARM not in retained(broker.port)


async def test_phasors_of_one_round_share_a_write_and_all_arrive(publishing, broker, monkeypatch):
    monkeypatch.setattr(publisher, "SHARED_WRITE_S", float("inf"))
    zones, writes, send = ["north", "south", "east"], [], mqtt_connection.MqttConnection.send

    def counted(connection, messages):
        writes.append(len(messages))
        send(connection, messages)

    monkeypatch.setattr(mqtt_connection.MqttConnection, "send", counted)
    with Subscriber(broker.port) as bus:
        async with publishing(ServiceStatus(zones, "test")) as outputs:
            await asyncio.sleep(0)
            for zone in zones:
                outputs.post_phasors([phasors().model_copy(update={"zone": zone})])
            await until(lambda: len(bus.messages("phasors")) == 3)
    assert writes == [3] and [message["zone"] for message in bus.messages("phasors")] == zones


async def test_a_frozen_broker_is_given_up_and_found_again(publishing, broker, service, monkeypatch):
    monkeypatch.setattr(publisher, "TIMEOUT_S", 1)
    with Subscriber(broker.port) as bus:
        async with publishing() as outputs:
            broker.process.send_signal(signal.SIGSTOP)
            outputs.post(examples.alarm())
            await until(lambda: not service.broker_connected)
            for sequence in range(1000):
                outputs.post_phasors([phasors(sequence)])
            broker.process.send_signal(signal.SIGCONT)
            await until(lambda: bus.messages("alarm") and not service.alarms_waiting)
    assert service.dropped["phasors"] == 1000
    assert not bus.messages("phasors")


async def test_an_incident_is_kept_like_an_alarm_and_a_notice_waits(publishing, broker, service, storage):
    notice = Notice(zone="north", time=9, kind="damping_fell", frequency_hz=0.5, text="It fell.")
    broker.stop()
    async with publishing(wait=False) as outputs:
        for message in (examples.alarm(), incident(), notice):  # the two share an id and a sequence
            outputs.post(message)
        broker.start()
        await until(lambda: service.published["notice"] and not service.alarms_waiting)
        assert set(retained(broker.port)) == {PRESENCE, ALARM, INCIDENT}
        broker.stop()
        broker.start()
        await until(lambda: service.published["incident"] == 2)
        assert retained(broker.port)[INCIDENT]["state"] == "raised"
        outputs.post(incident("cleared"))
    assert INCIDENT not in retained(broker.port)
    history = History(storage.folder)
    assert history.query("incident") == [incident(), incident("cleared")]
    assert (history.query(), history.query("notice"), history.unsent()) == ([examples.alarm()], [notice], [])


async def test_a_name_with_dots_and_spaces_reaches_the_embedded_broker(publishing, tmp_path):
    service, port = ServiceStatus(["north"], "monitor 1.example.org"), free_port()
    embedded = EmbeddedBroker("127.0.0.1", port, tmp_path / "broker")
    async with embedded.running():
        async with publishing(service, link=embedded.link) as outputs:
            outputs.post(examples.alarm())
            await until(lambda: not service.alarms_waiting)
        assert ALARM in retained(port)


@pytest.fixture
def quick_receipts(monkeypatch):
    monkeypatch.setattr(receipts, "RETURN_CHECKS", 2)
    monkeypatch.setattr(publisher, "REPEAT_S", (0.1, 0.1))


@pytest.mark.parametrize(
    ("rules", "lost"),
    [
        ("topic read #", {"presence", "alarm", "incident"}),
        ("topic readwrite #\ntopic deny modewatch/v1/+/alarms/#", {"alarm"}),
        ("topic readwrite #\ntopic deny modewatch/v1/+/incidents/#", {"incident"}),
    ],
    ids=["everything", "alarms", "incidents"],
)
async def test_a_denial_is_seen_and_loses_nothing(
    publishing, service, tmp_path, caplog, quick_receipts, rules, lost
):
    (access := tmp_path / "acl").write_text(rules + "\n")
    with (
        Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {access}") as broker,
        Subscriber(broker.port) as bus,
    ):
        async with publishing(url=broker.url) as outputs:
            for state in ("raised", "changed", "cleared"):
                outputs.post(examples.alarm(state))
                outputs.post(incident(state))
            await until(lambda: service.undelivered == lost)
            assert service.alarms_reach_broker == ("alarm" not in lost)
            assert service.alarms_waiting == 3 * len(lost - {"presence"})
            assert "access list" in service.broker_problem and "denied" in caplog.text

            access.write_text("topic readwrite #\n")
            broker.process.send_signal(signal.SIGHUP)
            await until(lambda: not service.undelivered and not service.alarms_waiting)
            assert service.alarms_reach_broker and not service.broker_problem
            for type in ("alarm", "incident"):
                await until(
                    lambda type=type: (
                        [message["sequence"] for message in bus.messages(type)][-3:] == [1, 2, 3]
                    )
                )
        assert set(retained(broker.port)) == {PRESENCE}
    assert History(tmp_path).unsent() == []


async def test_a_login_that_may_only_write_can_do_without_receipts(
    publishing, service, tmp_path, quick_receipts
):
    (access := tmp_path / "acl").write_text("topic write #\n")
    with Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {access}") as broker:
        async with publishing(url=broker.url, confirm_delivery=False) as outputs:
            outputs.post(examples.alarm())
            await until(lambda: not service.alarms_waiting)
            await asyncio.sleep(4 * receipts.CHECK_S)
            assert service.alarms_reach_broker


@pytest.mark.parametrize("told", [True, False], ids=["configured", "found out"])
async def test_modes_over_the_limit_of_size_are_cut_down(publishing, service, tmp_path, told):
    modes = large_modes()
    with (
        Mosquitto(tmp_path, "allow_anonymous true\nmax_packet_size 50000") as broker,
        Subscriber(broker.port) as bus,
    ):
        async with publishing(url=broker.url, **({"max_message_kb": 50} if told else {})) as outputs:
            outputs.post(modes)
            await until(lambda: not service.broker_connected or told)
            outputs.post(examples.alarm())
            await until(lambda: bus.messages("modes") and bus.messages("alarm"))
            assert len(bus.messages("presence", online=False)) <= (0 if told else 4)
    for short, whole in zip(bus.messages("modes")[0]["modes"], modes.modes, strict=True):
        largest = sorted(whole.shape, key=lambda channel: -whole.shape[channel].magnitude)
        assert set(short["shape"]) == set(largest[: max(100, len(short["shape"]))])
        assert short["damping_pct"] == whole.damping_pct


@pytest.mark.parametrize("type", ["alarm", "phasors"])
async def test_what_cannot_be_cut_down_holds_up_no_alarm(publishing, service, tmp_path, type):
    phasor = {"frequency_hz": 1, "reference": "A.freq", "amplitude": 1, "angle_deg": 0, "valid": True}
    large = Phasors(zone="north", time=1, sequence=1, phasors=[phasor | {"id": f"m{n}"} for n in range(30)])
    with (
        Mosquitto(tmp_path, "allow_anonymous true\nmax_packet_size 1500") as broker,
        Subscriber(broker.port) as bus,
    ):
        async with publishing(url=broker.url) as outputs:
            if type == "alarm":
                outputs.post(examples.alarm(id="long", text="x" * 2000))
            await until(
                lambda: outputs.post(large if type == "phasors" else phasors()) or service.undelivered
            )
            outputs.post(examples.alarm())
            await until(lambda: bus.messages("alarm", id="low_damping-1"))
            assert len(bus.messages("presence", online=False)) == 2


async def test_leaving_a_frozen_broker_closes_the_socket_at_once(broker):
    async with mqtt_connection.connected(MqttLink(broker.url), "test", None, 1) as connection:
        broker.process.send_signal(signal.SIGSTOP)
        connection.send([("a", bytes(2**25))])
        with pytest.raises(MqttError, match="takes nothing"):
            await connection.drain()
    assert not [
        link for link in psutil.Process().net_connections() if link.raddr and link.raddr.port == broker.port
    ]


async def test_nothing_gets_into_a_packet_that_the_socket_has_taken_only_in_part(broker):
    heard = []
    async with mqtt_connection.connected(MqttLink(broker.url), "test", None, 30) as connection:
        connection.on_message = lambda packet: heard.append(len(packet.payload))
        await connection.subscribe("a")
        connection.send([("a", bytes(20_000_000))])
        assert not connection.is_free
        connection.send([("a", bytes(2))])
        await connection.publish("a", bytes(3), retain=False)
        connection.send([("a", bytes(200))])
        await until(lambda: heard == [20_000_000, 2, 3, 200])


async def test_large_messages_go_both_ways_over_tls(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        own := tmp_path / "own.pem"
    )
    with Mosquitto(tmp_path, f"allow_anonymous true\ncertfile {own}\nkeyfile {own}") as broker:
        link, heard = MqttLink(f"mqtts://127.0.0.1:{broker.port}", Credentials(ca_file=ca)), []
        async with mqtt_connection.connected(link, "test", None, 30) as connection:
            connection.on_message = lambda packet: heard.append(len(packet.payload))
            await connection.subscribe("a")
            for size in (5_000_000, 1, 20_000):
                await connection.publish("a", bytes(size), retain=False)
            await until(lambda: heard == [5_000_000, 1, 20_000])


async def test_a_phasor_is_sent_before_the_loop_gets_another_turn(publishing, broker, service):
    with Subscriber(broker.port, "modewatch/v1/+/phasors") as bus:
        async with publishing() as outputs:
            await asyncio.sleep(0)  # the publisher's tasks start a turn after it has connected
            outputs.post_phasors([phasors()])
            wait_for(lambda: bus.packets)
    assert len(bus.packets) == service.published["phasors"] == 1
