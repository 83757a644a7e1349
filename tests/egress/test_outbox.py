import asyncio

from modewatch.egress import outbox
from modewatch.egress.outbox import Outbox
from modewatch.model.messages import Phasors
from tests.support import examples


def phasors(sequence, zone="north"):
    return Phasors(zone=zone, time=sequence, sequence=sequence, phasors=[])


async def test_phasors_keep_the_newest_and_a_flood_costs_no_other_zone_its_own(service, monkeypatch):
    monkeypatch.setattr(outbox, "PHASOR_WAIT_S", 60)
    service.broker_connected = True
    box = Outbox(service)
    box.put(phasors(7, "south"))
    for sequence in range(1000):
        box.put(phasors(sequence))
    kept = box.take_phasors()
    assert [message.sequence for message in kept] == [7, *range(990, 1000)]
    assert service.dropped == {"phasors": 990}


async def test_of_a_zone_that_catches_up_only_the_last_outdated_phasor_is_sent(service, monkeypatch):
    monkeypatch.setattr(outbox, "PHASOR_WAIT_S", 5)
    service.broker_connected = True
    box = Outbox(service)
    for sequence in range(5):
        box.put(phasors(sequence).model_copy(update={"age_s": 9.0}))
    assert [message.sequence for message in box.take_phasors()] == [4]
    assert service.dropped == {"phasors": 4}


async def test_a_phasor_that_waited_too_long_is_dropped(service):
    service.broker_connected = True
    box = Outbox(service)
    box.put(phasors(1))
    await asyncio.sleep(outbox.PHASOR_WAIT_S + 0.01)
    assert box.take_phasors() == []
    assert service.dropped == {"phasors": 1}


async def test_reports_are_bounded_and_an_alarm_goes_before_them(service):
    service.broker_connected = True
    box = Outbox(service)
    for time in range(outbox.MAX_REPORTS + 3):
        box.put(examples.modes(time=time))
    box.put(alarm := examples.alarm())
    assert await box.peek() is alarm
    assert await box.peek() is alarm  # until the broker has it
    box.done(alarm)
    assert (await box.peek()).time == 3
    assert service.dropped == {"modes": 3}
