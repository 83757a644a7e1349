"""One process of a cluster: a worker, or an ingress. Either serves the page of the whole."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from modewatch.c37118 import decoder
from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings import Settings
from modewatch.runtime import process
from modewatch.runtime.assembly import Assembly, assembled
from modewatch.runtime.cluster import views
from modewatch.runtime.cluster.actions import ActionSender
from modewatch.runtime.cluster.archive import Archive
from modewatch.runtime.cluster.checkpoints import Checkpoints
from modewatch.runtime.cluster.feeder import Feeder
from modewatch.runtime.cluster.store import REQUEST_S, TROUBLE, Store, connected
from modewatch.runtime.further_outputs import FurtherOutputs
from modewatch.runtime.preflight import Checked, preflight
from modewatch.runtime.routing import Router
from modewatch.storage.files import claimed
from modewatch.storage.samples import SampleFiles

log = logging.getLogger(__name__)

CHECK_STREAMS_S = 15.0


@asynccontextmanager
async def join(settings: Settings, *, ingress: bool) -> AsyncIterator[ServiceStatus]:
    """Entered once the member is ready. Leaving it hands its zones over."""
    checked = preflight(settings)
    service = ServiceStatus(settings.zones, checked.instance)
    async with assembled() as parts:
        parts.stack.enter_context(claimed(settings.storage.folder))
        actions = ActionSender()
        http_url = await parts.serve_http(settings, service, checked.token, actions.submit)
        further = FurtherOutputs(settings, service)
        await further.start(parts.stack)
        store = await parts.stack.enter_async_context(connected(settings.cluster, checked))
        await store.insist("make the streams", store.create)
        actions.store = store
        archive = Archive(store, settings.storage, service)
        for work in (
            archive.run(),
            views.Mirror(store, service, further.post if further else None).run(),
            _keep_streams(store),
        ):
            parts.background(work)
        if ingress:
            await _start_ingress(parts, settings, checked, store, service)
        else:
            await _start_worker(parts, settings, checked, store, service, archive)
        service.ready = True
        parts.stack.callback(setattr, service, "ready", False)
        log.info(
            "Ready, as %s %s. The page is at %s",
            "ingress" if ingress else "worker",
            service.instance,
            http_url,
        )
        parts.background(parts.renew_on_hangup(settings))
        yield service


async def _start_worker(
    parts: Assembly,
    settings: Settings,
    checked: Checked,
    store: Store,
    service: ServiceStatus,
    archive: Archive,
) -> None:
    # Here, since an ingress has no use for the engine.
    from modewatch.runtime import phasor_path
    from modewatch.runtime.analysis.launching import process_count
    from modewatch.runtime.analysis.pool import analysis_pool
    from modewatch.runtime.cluster.worker import Worker
    from modewatch.runtime.cluster.zone_owner import WorkerParts

    assert checked.broker
    # A cluster grows by members, which may share a machine.
    most = process_count(settings, most_by_default=1)
    pool = await parts.stack.enter_async_context(analysis_pool(most, service.analysis_pids))
    await process.prepare(phasor_path.warm_up, until=pool.started)
    checkpoints = Checkpoints(await parts.stack.enter_async_context(connected(settings.cluster, checked)))
    samples = SampleFiles(settings.storage, service, settings.zones)
    parts.stack.push_async_callback(samples.flush)
    parts.background(samples.run())
    worker = Worker(
        WorkerParts(
            settings,
            service,
            store,
            checkpoints,
            archive,
            checked.broker,
            pool,
            samples,
            bool(service.outputs),
        )
    )
    parts.stack.push_async_callback(worker.close)
    parts.background(worker.run())
    parts.stack.push_async_callback(worker.leave)


async def _start_ingress(
    parts: Assembly, settings: Settings, checked: Checked, store: Store, service: ServiceStatus
) -> None:
    await process.prepare(decoder.warm_up)
    feeders = {zone: Feeder(store, zone, service, synced=settings.clock_synced) for zone in settings.zones}
    router = Router(settings, checked.sources, lambda zone, block: feeders[zone].put(block))

    async def write_the_rest() -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(2 * REQUEST_S):
                for feeder in feeders.values():
                    await feeder.idle.wait()

    async def tell() -> None:
        while True:
            service.broker_connected = store.client.is_connected
            news = views.IngressNews(
                instance=service.instance,
                sources=[source.health for source in checked.sources],
                data_faults={zone: router.counts(zone) for zone in feeders},
            )
            await views.tell(store, "ingress", service.instance, news)
            await asyncio.sleep(views.EVERY_S)

    for feeder in feeders.values():
        parts.background(feeder.run())
    parts.stack.push_async_callback(write_the_rest)
    parts.background(router.run())
    parts.background(tell())


async def _keep_streams(store: Store) -> None:
    """The servers may come back without their disks, and make their MQTT queue only when it is first used."""
    while True:
        await asyncio.sleep(CHECK_STREAMS_S)
        with suppress(*TROUBLE):
            await store.create(update=False)
            await store.bound_mqtt_queue()
