"""The client must give the mode as it is now, or nothing."""

import asyncio
import cmath
import json
import math

import aiomqtt
import pytest

from modewatch import InputError
from modewatch.client import Feed, subscribe
from tests.support.waiting import until

START, HZ, STEP_S = 1.7e9, 0.6, 0.02


def true_phasor(elapsed_s):
    return cmath.rect(0.05, 2 * math.pi * HZ * elapsed_s + 1)


def message(number, *, age_s=0.0, valid=True, **changes):
    phasor = true_phasor(number * STEP_S)
    fields = {"id": "m1", "frequency_hz": HZ, "reference": "A.freq", "valid": valid}
    fields |= {"amplitude": abs(phasor), "angle_deg": math.degrees(cmath.phase(phasor))}
    whole = {"zone": "default", "time": START + number * STEP_S, "sequence": number, "age_s": age_s}
    return json.dumps(whole | {"type": "phasors", "phasors": [fields]} | changes)


class Subscriber:
    """A feed, with a clock that the test sets."""

    def __init__(self):
        self.now_s = 0.0
        self.feed = Feed(clock=lambda: self.now_s)

    def hear(self, number, late_s=0.0, **changes):
        self.now_s = number * STEP_S + late_s
        self.feed.receive(message(number, **changes))
        return self.feed.read("m1")


@pytest.fixture
def subscriber():
    return Subscriber()


def test_a_phasor_is_advanced_by_its_age_the_time_since_and_the_lead(subscriber):
    subscriber.hear(10, late_s=0.03, age_s=0.03)
    subscriber.now_s += 0.05
    reading = subscriber.feed.read("m1", ahead_s=0.1)
    assert reading.phasor == pytest.approx(true_phasor(0.2 + 0.03 + 0.05 + 0.1))
    assert (reading.age_s, reading.reference) == (pytest.approx(0.08), "A.freq")


def test_a_mode_that_does_not_exist_differs_from_a_dead_feed(subscriber, caplog):
    feed = subscriber.feed
    assert (feed.read("m2"), feed.state("m2"), caplog.messages) == (None, "dead", [])
    subscriber.hear(0)
    assert (feed.state("m1"), feed.state("m2")) == ("live", "no_such_mode")
    assert feed.read("m2") is feed.read("m2") is None
    assert caplog.messages == ["The feed is live, but has no mode 'm2'. It has: ['m1']."]
    subscriber.hear(1, valid=False)
    assert feed.state("m1") == "invalid"
    subscriber.now_s += 1
    assert feed.state("m1") == feed.state("m2") == "dead"


def test_a_delay_in_the_broker_is_made_up_for(subscriber):
    subscriber.hear(0)
    assert subscriber.hear(1, late_s=0.1).phasor == pytest.approx(true_phasor(0.12), abs=1e-4)


def test_it_lets_go_when_the_feed_stops_and_takes_hold_again(subscriber):
    assert subscriber.feed.read("m1") is None
    subscriber.hear(0)
    subscriber.now_s = 0.24
    assert subscriber.feed.read("m1")
    subscriber.now_s = 0.26
    assert subscriber.feed.read("m1") is None
    assert subscriber.hear(500)
    assert subscriber.feed.missed == 499


def test_a_backlog_from_a_frozen_broker_is_not_acted_on(subscriber):
    subscriber.hear(0)
    usable = [bool(subscriber.hear(number, late_s=2 - number * STEP_S)) for number in range(1, 101)]
    assert usable == [False] * 87 + [True] * 13


@pytest.mark.parametrize(
    "changes", [{"valid": False}, {"age_s": 0.3}, {"age_s": None}, {"age_s": math.nan}, {"phasors": []}]
)
def test_what_is_invalid_old_replayed_or_absent_gives_nothing(subscriber, changes):
    assert subscriber.hear(0)
    assert subscriber.hear(1, **changes) is None


def test_a_snapshot_that_the_service_withdraws_is_dropped_at_once(subscriber):
    assert subscriber.hear(0)
    assert subscriber.hear(0, valid=False) is None
    assert subscriber.hear(0) is None
    assert subscriber.hear(1)


def test_a_repeated_snapshot_does_not_keep_the_feed_alive(subscriber):
    usable = [bool(subscriber.hear(0, late_s=tenths / 10)) for tenths in range(10)]
    assert usable == [True] * 3 + [False] * 7


@pytest.mark.parametrize("payload", [b"", b"\xff", b"[]", message(4), message(6, time=math.inf)])
def test_junk_and_stragglers_are_counted_and_change_nothing(subscriber, payload):
    before = subscriber.hear(5)
    subscriber.feed.receive(payload)
    assert (subscriber.feed.read("m1"), subscriber.feed.refused) == (before, 1)


def test_it_follows_a_restarted_service_and_outlives_a_wild_stamp(subscriber):
    subscriber.hear(100)
    assert subscriber.hear(101, sequence=1)
    subscriber.hear(102, time=START + 3e8)
    readings = [subscriber.hear(number) for number in range(103, 120)]
    assert readings[-1].phasor == pytest.approx(true_phasor(119 * STEP_S))


async def publish(broker, payload, zone="default", **options):
    async with aiomqtt.Client("127.0.0.1", broker.port) as client:
        await client.publish(f"modewatch/v1/{zone}/phasors", payload, qos=1, **options)


async def test_only_the_zones_own_live_phasors_come_through_a_broker(broker, subscriber):
    await publish(broker, message(1), "north%2Fsouth", retain=True)
    async with subscribe(broker.url, "north/south", feed=subscriber.feed) as feed:
        await until(lambda: feed.connected)
        await publish(broker, message(2), "north")
        await publish(broker, message(0), "north%2Fsouth")
        await until(lambda: feed.time)
        assert (feed.read("m1").phasor, feed.refused) == (pytest.approx(true_phasor(0)), 0)
        assert not await feed.wait(0.01)
    assert not feed.connected


async def test_it_lets_go_when_the_broker_dies_and_comes_back_with_it(broker):
    async with subscribe(broker.url) as feed:
        for number in (0, 10_000):
            await until(lambda: feed.connected)
            news = asyncio.create_task(feed.wait(60))
            await publish(broker, message(number))
            assert await news
            assert feed.time == START + number * STEP_S
            broker.stop()
            await until(lambda: not feed.connected and feed.read("m1") is None)
            broker.start()


@pytest.mark.parametrize("url", ["localhost:1883", "tcp://127.0.0.1:1883", "mqtt://127.0.0.1:1883/phasors"])
async def test_a_bad_url_is_refused_at_once(url):
    with pytest.raises(InputError, match="URL"):
        await subscribe(url).__aenter__()
