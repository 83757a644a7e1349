"""The publisher with history behind it, against a real Mosquitto."""

import asyncio
import signal
from contextlib import asynccontextmanager

import pytest

from modewatch.egress import outbox, publisher
from modewatch.egress.published_alarms import PublishedAlarms
from modewatch.ingress.mqtt_link import MqttLink
from modewatch.model.messages import Phasors, Presence, Ringdown
from modewatch.model.service_status import ServiceStatus
from modewatch.runtime.outputs import Outputs
from modewatch.storage.history import History
from tests.support import examples
from tests.support.bus import Subscriber, retained
from tests.support.waiting import until

ALARM = "modewatch/v1/north/alarms/low_damping-1"
PRESENCE = "modewatch/v1/_instances/test"


@pytest.fixture
def publishing(service, storage, broker):
    @asynccontextmanager
    async def start(service=service, *, wait=True):
        outputs = Outputs(
            storage, MqttLink(broker.url), service, lambda a: outputs.post(PublishedAlarms([]).retract(a))
        )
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
    assert [one["state"] for one in bus.messages("alarm")] == ["raised", "cleared"]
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
        "modewatch/v1/west/status": examples.status(zone="west", instance="test"),
        "modewatch/v1/west/modes": examples.modes(zone="west"),
    }
    with Subscriber(broker.port) as bus:
        for topic, message in (foreign | ours).items():
            bus.retain(topic, message.model_dump_json())
        async with publishing():
            await until(lambda: sum(not packet.payload for packet in bus.packets) == 3)
    assert [one["sequence"] for one in bus.messages("alarm", state="cleared")] == [3]
    assert set(retained(broker.port)) == {*foreign, PRESENCE}


async def test_a_late_will_is_put_right(publishing, broker):
    with Subscriber(broker.port, PRESENCE) as bus:
        async with publishing():
            bus.retain(PRESENCE, Presence(instance="test", online=False).model_dump_json())
            await until(lambda: [one["online"] for one in bus.messages("presence")] == [True, False, True])


async def test_transitions_outlast_a_run_without_a_broker(publishing, broker, service, storage):
    broker.stop()
    async with publishing(wait=False) as outputs:
        for state in ("raised", "changed", "cleared"):
            outputs.post(examples.alarm(state))
        outputs.post(phasors())
    assert (service.alarms_waiting, service.dropped["phasors"]) == (3, 1)
    broker.start()
    with Subscriber(broker.port) as bus:
        async with publishing(ServiceStatus(["north"], "test")):
            await until(lambda: bus.messages("alarm", state="cleared"))
    assert [one["sequence"] for one in bus.messages("alarm")] == [1, 2, 3]
    assert History(storage.folder).unsent() == []


async def test_alarms_past_the_queue_wait_in_history(publishing, broker, service, monkeypatch):
    monkeypatch.setattr(outbox, "MAX_ALARMS", 4)
    with Subscriber(broker.port) as bus:
        async with publishing() as outputs:
            for sequence in range(1, 16):
                outputs.post(examples.alarm("changed", sequence=sequence))
            assert service.alarms_waiting == 4
            await until(lambda: bus.messages("alarm", sequence=15))
    assert [one["sequence"] for one in bus.messages("alarm")][:15] == list(range(1, 16))


async def test_the_alarm_of_a_zone_that_is_gone_is_withdrawn(publishing, broker, storage):
    async with publishing() as outputs:
        outputs.post(examples.alarm())
    async with publishing(ServiceStatus(["south"], "test")):
        pass
    assert [alarm.state for alarm in History(storage.folder).query()] == ["raised", "cleared"]
    assert ALARM not in retained(broker.port)


async def test_a_frozen_broker_is_given_up_and_found_again(publishing, broker, service, monkeypatch):
    monkeypatch.setattr(publisher, "TIMEOUT_S", 1)
    with Subscriber(broker.port) as bus:
        async with publishing() as outputs:
            broker.process.send_signal(signal.SIGSTOP)
            outputs.post(examples.alarm())
            await until(lambda: not service.broker_connected)
            for sequence in range(1000):
                outputs.post(phasors(sequence))
            broker.process.send_signal(signal.SIGCONT)
            await until(lambda: bus.messages("alarm") and not service.alarms_waiting)
    assert service.dropped["phasors"] == 1000
    assert not bus.messages("phasors")
