"""Leases and the fence, with a real NATS server and a real broker."""

import asyncio
from contextlib import AsyncExitStack

import pytest

from modewatch.egress.publisher import Fence, Publisher
from modewatch.ingress.mqtt_link import MqttLink
from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings import Settings
from modewatch.model.settings.service import BrokerSettings
from modewatch.runtime.assembly import cancel
from modewatch.runtime.cluster import leases, store
from modewatch.runtime.cluster.archive import HistoryStream
from modewatch.runtime.cluster.leases import Leases
from modewatch.runtime.preflight import preflight
from tests.support import examples
from tests.support.bus import Subscriber
from tests.support.cluster import Nats
from tests.support.waiting import until


@pytest.fixture
async def jetstream(tmp_path, monkeypatch):
    monkeypatch.setattr(leases, "SETTLE_S", 0)
    with Nats(tmp_path) as server:
        settings = Settings(cluster={"servers": [server.address], "replicas": 1})
        async with store.connected(settings.cluster, preflight(settings)) as connection:
            await connection.insist("make the streams", connection.create)
            yield connection


async def rounds(workers, done):
    async with asyncio.timeout(60):
        while not done():
            await asyncio.gather(*(worker.round() for worker in workers))
            held = [zone for worker in workers for zone in worker.held]
            assert len(held) == len(set(held))
            for worker in workers:
                for zone in list(worker.held)[worker.share :]:
                    await worker.release(zone)
            await asyncio.sleep(0.02)


async def test_workers_of_one_name_share_the_zones_evenly_and_take_over_those_of_one_that_leaves(jetstream):
    zones = [f"zone {number}." for number in range(12)]
    workers = [Leases(jetstream, zones, "same") for _ in range(3)]
    await rounds(workers[:1], lambda: len(workers[0].held) == 12)
    await rounds(workers, lambda: [len(worker.held) for worker in workers] == [4, 4, 4])
    await workers.pop().leave()
    await rounds(workers, lambda: [len(worker.held) for worker in workers] == [6, 6])


async def test_an_owner_that_does_not_know_of_its_successor_cannot_publish(jetstream, broker):
    old, new = (Leases(jetstream, ["north"], name) for name in ("old", "new"))

    async def speak(owner, name):
        await rounds([owner], lambda: owner.held)
        service = ServiceStatus(["north"], name)
        journal, fence = (
            HistoryStream(jetstream, service, 30, ()),
            Fence("north", "north", owner.held["north"].confirm),
        )
        publisher = Publisher(MqttLink(broker.url), BrokerSettings(), service, journal, lambda _: None, fence)
        stack.push_async_callback(cancel, asyncio.create_task(publisher.run()))
        await until(lambda: service.broker_connected)
        return publisher.outbox

    with Subscriber(broker.port) as bus:
        async with AsyncExitStack() as stack:
            old_outbox = await speak(old, "old")
            new_outbox = await speak(new, "new")  # once the old lease has run out
            for sequence in range(1, 21):
                old_outbox.put(examples.alarm(id="old", sequence=sequence))
                new_outbox.put(examples.modes(time=sequence))
                await asyncio.sleep(0.1)
            await until(lambda: bus.messages("modes", time=20))
    assert not bus.messages("alarm")
    await old.round()
    assert not old.held
