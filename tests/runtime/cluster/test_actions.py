"""What an operator does through any member outlives the worker that owned the zone."""

import pytest

from modewatch.operators.credentials import FILE_NAME, Operators
from tests.support.bus import retained, wait_for
from tests.support.cluster import Cluster, Nats
from tests.support.command import modewatch
from tests.support.service import Pmu

pytestmark = pytest.mark.slow


def test_an_acknowledgement_and_a_note_outlive_a_failover(tmp_path):
    (tmp_path / "password").write_text("long enough")
    with Pmu() as pmu, Cluster(tmp_path, pmu, "[zones.default]\ndata_loss_s = 30\n") as cluster:
        cluster.start(workers=2, ingresses=1, lone_server=Nats(tmp_path))
        (ingress,), bus = cluster.ingresses, cluster.bus
        Operators(ingress.storage / FILE_NAME).add("desk 1", "long enough")
        owner = cluster.owner("default")
        (successor,) = set(cluster.workers) - {owner}
        pmu.lost = [1]
        id = wait_for(lambda: ingress.api("incidents"))[0]["id"]

        def act(*words):
            login = "--operator", "desk 1", "--password-file", tmp_path / "password"
            done = modewatch("incident", *words, *login, "--url", f"http://127.0.0.1:{ingress.http_port}")
            assert done.status == 0, done.err

        pmu.speed = 1  # the successor must catch up within the time that an action waits for it
        wait_for(lambda: any(message["time"] > pmu.time - 10 for message in bus.messages("modes")))
        act("acknowledge", id)
        owner.process.kill()
        act("note", id, "Made while no worker had the zone.")  # it waits for the successor

        wait_for(lambda: bus.messages("action", kind="note"))
        topic = f"modewatch/v1/default/incidents/{id}"
        wait_for(lambda: retained(cluster.broker.port).get(topic, {}).get("acknowledged_by") == "desk 1")
        pmu.lost, pmu.speed = [], 10
        ended = wait_for(lambda: bus.messages("incident", id=id, state="cleared"))[0]
        assert ended["acknowledged_by"] == "desk 1"
        for member in (ingress, successor):
            wait_for(lambda member=member: member.api(f"incidents/{id}")["summary"]["ended"])
            assert [message["kind"] for message in member.api(f"incidents/{id}")["actions"]] == [
                "acknowledge",
                "note",
            ]
