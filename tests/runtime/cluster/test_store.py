"""Checkpoints, news between members and the servers themselves, against a real NATS server."""

import asyncio
import json
from contextlib import asynccontextmanager

import aiomqtt
import pytest

from modewatch.model.errors import InputError
from modewatch.model.messages import Notice, Phasors
from modewatch.model.service_status import ServiceStatus, ZoneView
from modewatch.model.settings import Settings
from modewatch.runtime import mqtt_queue
from modewatch.runtime.cluster import views
from modewatch.runtime.cluster.checkpoints import Checkpoints, Progress
from modewatch.runtime.cluster.store import OLDEST_SERVER, connected
from modewatch.runtime.nats_program import installed_servers
from modewatch.runtime.preflight import preflight
from modewatch.storage.state import SavedZone
from tests.support import cluster, examples
from tests.support.bus import Subscriber
from tests.support.large import incident, large_modes
from tests.support.programs import free_port, lacking
from tests.support.waiting import until

STATE = SavedZone(bytes(300_000), None)  # three chunks


@asynccontextmanager
async def store_on(server):
    settings = Settings(cluster={"servers": [server.address], "replicas": 1, "samples_limit_mb": 10})
    with server:
        async with connected(settings.cluster, preflight(settings)) as store:
            await store.insist("make the streams", store.create)
            yield store


@pytest.mark.parametrize("kept_chunks", [0, 2])
async def test_a_checkpoint_that_lacks_chunks_gives_way_to_the_one_before(tmp_path, kept_chunks):
    async with store_on(cluster.Nats(tmp_path)) as store, asyncio.timeout(30):
        writer = Checkpoints(store)
        for position in (1, 2, 3):
            await writer.save("north", Progress(position=position), STATE)
        assert (await Checkpoints(store).load("north"))[0].position == 3

        bucket = await store.jetstream.object_store("modewatch-checkpoints")
        chunks = f"$O.modewatch-checkpoints.C.{(await bucket.get_info('north')).nuid}"
        await store.jetstream.purge_stream("OBJ_modewatch-checkpoints", subject=chunks, keep=kept_chunks)
        successor = Checkpoints(store)
        assert await successor.load("north") == (Progress(position=2), STATE)
        await successor.save("north", Progress(position=4), STATE)
        assert (await Checkpoints(store).load("north"))[0].position == 4
        await bucket.delete("north")
        assert (await Checkpoints(store).load("north"))[0].position == 2


async def test_a_checkpoint_of_format_1_still_opens(tmp_path):
    said = [json.loads(examples.alarm().model_dump_json(exclude_none=False, exclude={"incident", "unit"}))]
    copies = {"writers": {}, "source": "", "newest": 0.0, "host_time": 0.0}
    head = {
        "version": 1,
        "position": 7,
        "copies": copies,
        "silent_s": 0.0,
        "said": said,
        "unsent": said,
        "unstored": said,
    }
    async with store_on(cluster.Nats(tmp_path)) as store:
        bucket = await store.jetstream.object_store("modewatch-checkpoints")
        await bucket.put("north", b"".join([json.dumps(head).encode(), b"\n", *STATE.parts()]))
        progress, state = await Checkpoints(store).load("north")
    assert (progress.position, state) == (7, STATE)
    assert progress.said == progress.unsent == progress.unstored == [examples.alarm()]


async def test_a_server_that_is_too_old_is_refused_by_name(tmp_path, monkeypatch):
    old = next((server for server in installed_servers() if server.version < OLDEST_SERVER), None)
    if old is None:
        lacking("needs Debian 12's nats-server, which is too old for a cluster")
    monkeypatch.setattr(cluster, "bundled_server", lambda: old.path)
    server = cluster.Nats(tmp_path)
    with pytest.raises(
        InputError, match=rf"{server.address} is version 2\.{old.version[1]}\.\d+, .* 2\.11 or later"
    ):
        async with asyncio.timeout(30), store_on(server):
            pass


async def test_an_absent_subscriber_leaves_room_for_the_clusters_streams(tmp_path, monkeypatch):
    monkeypatch.setattr(mqtt_queue, "LIMIT_BYTES", 1_000_000)
    port = free_port()
    async with store_on(cluster.Nats(tmp_path, mqtt={"listen": f"127.0.0.1:{port}"})) as store:
        await store.bound_mqtt_queue()  # before there is one
        with Subscriber(port, lasting=True):
            await store.bound_mqtt_queue()
        async with aiomqtt.Client("127.0.0.1", port) as client:
            for _ in range(50):
                await client.publish("modewatch/v1/a/modes", bytes(100_000), qos=1)
        assert 500_000 < (await store.jetstream.stream_info(mqtt_queue.STREAM)).state.bytes <= 1_000_000


async def test_another_members_outputs_get_each_message_once(tmp_path):
    notice = Notice(zone="north", time=9, kind="damping_fell", frequency_hz=0.5, text="It fell.")
    phasors = Phasors(zone="north", time=1, sequence=1, phasors=[])
    member, heard, view = ServiceStatus(["north"]), [], ZoneView()
    async with store_on(cluster.Nats(tmp_path, max_payload=100_000)) as store:
        teller = views.ZoneTeller(store, "north", view, relays=True)
        jobs = (views.Mirror(store, member, heard.append).run(), teller.relay_phasors())
        tasks = [asyncio.create_task(job) for job in jobs]
        await asyncio.sleep(0.1)
        said = [examples.alarm(), incident(), notice, phasors, examples.status(), incident("cleared")]
        for count, message in enumerate([*said, large_modes()], 1):
            view.post(message)
            teller.note(message, is_live=True)
            await teller.tell(count)
            await until(lambda count=count: len(heard) >= count)
        for task in tasks:
            task.cancel()
    assert heard[:-1] == said
    assert heard[-1].shortened_to < 1000
    assert (list(member.zones["north"].notices), member.zones["north"].incidents) == ([notice], {})
