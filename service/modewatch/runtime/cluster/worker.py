"""A worker: takes its share of the zones, and runs an owner for each."""

import asyncio
import logging
import time

from modewatch.egress.publisher import GOODBYE_S, Publisher
from modewatch.model.service_status import ServiceStatus
from modewatch.runtime.assembly import cancel
from modewatch.runtime.cluster.archive import HistoryStream
from modewatch.runtime.cluster.leases import GIVE_UP_S, ROUND_S, Leases
from modewatch.runtime.cluster.zone_owner import WorkerParts, ZoneOwner

log = logging.getLogger(__name__)

HANDOVER_S = 12.0  # the most that a stop waits for its zones' last messages and checkpoints


class Worker:
    def __init__(self, place: WorkerParts) -> None:
        self._place = place
        self._leases = Leases(place.store, place.settings.zones, place.service.instance)
        self._owners: dict[str, tuple[ZoneOwner, asyncio.Task[None]]] = {}
        self._own = ServiceStatus([], place.service.instance)
        self._presence: tuple[Publisher, asyncio.Task[None]] | None = None

    async def run(self) -> None:
        while True:
            await self._leases.round()
            await self._follow_leases()
            await self._show_presence(online=self._leases.unheard_s < GIVE_UP_S)
            self._sum_up()
            await asyncio.sleep(ROUND_S)

    async def leave(self) -> None:
        """Hand every zone over. `run` must go on meanwhile, to renew the leases."""
        self._leases.is_leaving, deadline_s = True, time.monotonic() + HANDOVER_S
        while self._owners and time.monotonic() < deadline_s:  # noqa: ASYNC110
            await asyncio.sleep(ROUND_S / 5)

    async def close(self) -> None:
        """After `run`."""
        await asyncio.gather(*(cancel(task) for _, task in self._owners.values()))
        await asyncio.gather(self._leases.leave(), self._show_presence(online=False))

    async def _follow_leases(self) -> None:
        leases = self._leases
        for zone, (_, task) in list(self._owners.items()):
            if zone not in leases.held:
                log.warning("Zone %r is no longer ours: its lease has run out.", zone)
                await cancel(task)
            if task.done():
                if not task.cancelled() and task.exception():
                    log.error("Zone %r failed, and is given up.", zone, exc_info=task.exception())
                del self._owners[zone]
                await leases.release(zone)
        for zone in leases.held.keys() - self._owners.keys():
            owner = ZoneOwner(zone, leases.held[zone], self._place)
            self._owners[zone] = owner, asyncio.create_task(owner.run())
        for owner, _ in list(self._owners.values())[leases.share :]:
            owner.ending.set()

    async def _show_presence(self, *, online: bool) -> None:
        """A worker that is cut off from JetStream serves nothing, and must not seem to."""
        place = self._place
        if online and self._presence is None:
            publisher = Publisher(
                place.link,
                place.settings.broker,
                self._own,
                HistoryStream(place.store, self._own, 0, ()),
                lambda _: None,
            )
            self._presence = publisher, asyncio.create_task(publisher.run())
        elif self._presence and not online:
            (publisher, task), self._presence = self._presence, None
            publisher.leave()
            await asyncio.wait([task], timeout=GOODBYE_S)
            await cancel(task)
            self._own.broker_connected = False

    def _sum_up(self) -> None:
        service, owners = self._place.service, [owner for owner, _ in self._owners.values()]
        statuses = [self._own, *(owner.service for owner in owners if owner.is_speaking)]
        service.broker_connected = all(status.broker_connected for status in statuses)
        service.undelivered = set().union(*(status.undelivered for status in statuses))
        service.broker_problem = next(
            (status.broker_problem for status in statuses if status.broker_problem), ""
        )
        service.alarms_waiting = sum(owner.service.alarms_waiting for owner in owners)
        service.storage_errors.pop("state", None)
        service.storage_errors.update(("state", owner.failure) for owner in owners if owner.failure)
