"""A worker that is stopped while its zone's slow work is late."""

import asyncio
import threading
from contextlib import AsyncExitStack

from modewatch.model.settings import Settings
from modewatch.monitor.analysis import Analysis
from modewatch.runtime.cluster import worker
from modewatch.runtime.cluster.member import join
from tests.support.cluster import Nats
from tests.support.service import Pmu
from tests.support.waiting import until


async def test_a_zone_that_is_given_up_takes_no_further_samples(tmp_path, broker, monkeypatch, caplog):
    begun, closed, work, close = threading.Event(), threading.Event(), Analysis.work, worker.Worker.close

    def held(*arguments):
        begun.set()
        closed.wait(60)
        return work(*arguments)

    async def close_and_let_the_work_end(self):
        await close(self)
        closed.set()

    def member(name):
        return Settings(
            instance=name,
            analysis_processes=0,
            sources=[{"url": pmu.url}],
            broker={"url": broker.url},
            cluster={"servers": [server.address], "replicas": 1},
            http={"listen": "127.0.0.1:0"},
            storage={"folder": tmp_path / name},
        )

    monkeypatch.setattr(Analysis, "work", held)
    monkeypatch.setattr(worker, "HANDOVER_S", 0)
    monkeypatch.setattr(worker.Worker, "close", close_and_let_the_work_end)
    with Pmu() as pmu, Nats(tmp_path) as server:
        async with AsyncExitStack() as stack:
            await stack.enter_async_context(join(member("ingress"), ingress=True))
            await stack.enter_async_context(join(member("worker"), ingress=False))
            await until(begun.is_set)
            await asyncio.sleep(1)  # ten seconds of samples, which wait for that work
    assert [record.message for record in caplog.records if record.levelname == "ERROR"] == []
