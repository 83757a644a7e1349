"""One worker and one ingress on a lone server with TLS and a login, through the rarer mishaps."""

import asyncio
import shutil
import ssl

import nats
import pytest
import trustme

from tests.support.bus import retained, wait_for
from tests.support.cluster import Cluster, Nats
from tests.support.service import Pmu

pytestmark = pytest.mark.slow

ZONE = '[zones."a.b >*"]\ndata_loss_s = 2\n'
LOGIN = {"user": "modewatch", "password": "p@ss:word"}


def secured_server(folder):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(own := folder / "own.pem")
    return Nats(folder, tls={"cert_file": str(own), "key_file": str(own)}, authorization=LOGIN)


async def damage(server, folder):
    trust = ssl.create_default_context(cafile=folder / "ca.pem")
    async with await nats.connect(f"tls://{server.address}", tls=trust, **LOGIN) as client:
        bucket = await client.jetstream().object_store("modewatch-checkpoints")
        for checkpoint in await bucket.list():
            await bucket.put(checkpoint.name, (await bucket.get(checkpoint.name)).data[:-100])


def test_no_ingress_a_damaged_checkpoint_and_a_server_that_lost_its_disk(tmp_path):
    login = 'username = "modewatch"\npassword = "p@ss:word"\nca_file = "ca.pem"'
    with Pmu() as pmu, Cluster(tmp_path, pmu, ZONE) as cluster:
        cluster.start(workers=1, ingresses=1, lone_server=secured_server(tmp_path), login=login)
        (worker,), (ingress,), (server,), bus = (
            cluster.workers,
            cluster.ingresses,
            cluster.servers,
            cluster.bus,
        )
        wait_for(lambda: bus.messages("status", zone="a.b >*"))

        assert ingress.stop() == 0
        (alarm,) = wait_for(lambda: bus.messages("alarm", kind="data_loss"))
        wait_for(lambda: worker.metric("zone_state", state="blind"))
        wait_for(lambda: worker.metric("incidents_open") == 1 and bus.messages("incident"))
        assert worker.stop() == 0

        asyncio.run(damage(server, tmp_path))
        stopped_at = pmu.time
        ingress.start()
        worker.start()
        cleared, *_ = wait_for(lambda: bus.messages("alarm", id=alarm["id"], state="cleared", sequence=2))
        assert cleared["time"] >= stopped_at + 25  # only the data can end it
        wait_for(lambda: ingress.metric("incidents_open") == 0)
        assert "starts cold" in worker.log
        wait_for(lambda: not any("/alarms/" in topic for topic in retained(cluster.broker.port)))
        wait_for(
            lambda: (
                len([change for change in ingress.api("history/alarms") if change["id"] == alarm["id"]]) == 2
            )
        )

        server.kill()
        shutil.rmtree(server.store)
        server.start()
        pmu.lost = [1]
        wait_for(lambda: [change for change in ingress.api("history/alarms") if "G2" in change["text"]])
        for member in worker, ingress:
            assert member.stop() == 0
            assert "Traceback" not in member.log
            assert LOGIN["password"] not in member.log
