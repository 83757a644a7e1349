"""The service on one machine: sources, zones and outputs, started and stopped in order."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

from modewatch.model.block import Block
from modewatch.model.errors import InputError
from modewatch.model.messages import Action, Message, Phasors
from modewatch.model.service_status import ServiceStatus, ZoneView
from modewatch.model.settings import Settings
from modewatch.runtime import phasor_path, process, reloading
from modewatch.runtime.analysis.launching import process_count
from modewatch.runtime.analysis.pool import analysis_pool
from modewatch.runtime.assembly import Assembly, assembled
from modewatch.runtime.freshness import Freshness
from modewatch.runtime.further_outputs import FurtherOutputs
from modewatch.runtime.outputs import Outputs
from modewatch.runtime.preflight import preflight
from modewatch.runtime.routing import Router
from modewatch.runtime.zone import SILENCE_S, TICK_S, Surroundings, Zone
from modewatch.storage.files import claimed
from modewatch.storage.samples import SampleFiles
from modewatch.storage.state import StateFiles

log = logging.getLogger(__name__)

PATIENCE_S = 30.0  # with the analysis, when zones start or end: one that is far behind may never catch up


@dataclass(frozen=True)
class Service:
    """A running service, and where to reach it."""

    status: ServiceStatus
    broker_url: str
    http_url: str
    reload: Callable[[Callable[[], Settings]], Awaitable[None]]
    """Applies the settings that its argument reads. Bad ones are logged, and change nothing."""


@asynccontextmanager
async def serve(
    settings: Settings, on_message: Callable[[Message], None] | None = None
) -> AsyncIterator[Service]:
    """Entered once the service is ready. Leaving it sends what waits, saves the state and stops it all."""
    async with assembled() as parts:
        yield await _Process(settings, parts, on_message).start()


class _Process:
    """Holds the parts. `zones` and `stations` of its settings change in place, as the parts share them."""

    def __init__(
        self, settings: Settings, parts: Assembly, on_message: Callable[[Message], None] | None
    ) -> None:
        own = {"zones": dict(settings.zones), "stations": dict(settings.stations)}
        self._settings, self._parts, self._on_message = settings.model_copy(update=own), parts, on_message
        self._checked = preflight(settings)
        self._service = ServiceStatus(settings.zones, self._checked.instance)
        self._service.sources = [source.health for source in self._checked.sources]
        self._sources = self._checked.sources
        self._zones: dict[str, Zone] = {}
        self._leaving: set[str] = set()  # a reload has removed them, and they are being saved

    async def start(self) -> Service:
        storage, service = self._settings.storage, self._service
        self._parts.stack.enter_context(claimed(storage.folder))
        pool = analysis_pool(process_count(self._settings), service.analysis_pids)
        self._pool = await self._parts.stack.enter_async_context(pool)
        http_url = await self._parts.serve_http(self._settings, service, self._checked.token, self._submit)
        further = self._further = FurtherOutputs(self._settings, service)
        await further.start(self._parts.stack)
        link = self._checked.broker or await self._parts.serve_broker(self._settings, service)
        self._outputs = Outputs(
            self._settings, link, service, lambda alarm: self._zones[alarm.zone].retract(alarm), further.post
        )
        await process.prepare(phasor_path.warm_up, until=self._pool.started)
        await self._start_zones()
        service.ready = True
        self._parts.stack.callback(setattr, service, "ready", False)
        log.info("Ready. The page is at %s and the broker at %s", http_url, link.url)
        return Service(service, link.url, http_url, self.reload)

    async def _start_zones(self) -> None:
        settings, service, parts = self._settings, self._service, self._parts
        states = StateFiles(settings.storage.folder, service)
        self._samples = SampleFiles(settings.storage, service, settings.zones)
        parts.stack.push_async_callback(self._samples.flush)
        parts.background(self._samples.run())
        self._around = Surroundings(
            settings,
            service.instance,
            self._pool,
            states,
            self._emit,
            self._emit_phasors,
            self._outputs.keep,
            lambda: service.outputs,
        )
        for name in service.zones:
            self._start_zone(name)
        parts.stack.push_async_callback(self._save_all)
        await _patiently(zone.is_open.wait() for zone in self._zones.values())
        # Only now, or the publisher would retract the alarms that the zones have just taken up again.
        await parts.stack.enter_async_context(self._outputs.running(parts.group))
        parts.stack.push_async_callback(self._let_go)
        alarms = [alarm for view in service.zones.values() for alarm in view.alarms.values()]
        in_loss = {alarm.zone for alarm in alarms if alarm.kind == "data_loss"}
        router = self._router = Router(
            settings,
            self._sources,
            lambda name, block: self._zones[name].offer(block),
            self._is_full,
            in_loss,
            lambda name, snapshot: self._zones[name].offer(snapshot, is_lent=True),
        )
        parts.background(router.run())
        parts.background(self._watch(router))

    def _start_zone(self, name: str) -> None:
        freshness, said = Freshness(synced=self._settings.clock_synced), self._outputs.said.pop(name, ())
        past = said, self._outputs.actions(name), self._outputs.unused_sequence
        self._zones[name] = Zone(name, self._service.zones[name], self._around, freshness, *past)

    async def _submit(self, action: Action) -> None:
        if not self._service.ready:
            raise InputError("the monitor is starting or stopping. Try again in a moment")
        self._zones[action.zone].follow_desk()  # history must hold a recall before the action that answers it
        await self._outputs.store(action)
        if zone := self._zones.get(action.zone):  # a reload may have removed it meanwhile
            zone.act(action)
        await self._outputs.settled()

    async def reload(self, read: Callable[[], Settings]) -> None:
        running = self._settings
        await self._parts.renew_certificates(running)
        try:
            new = await asyncio.to_thread(read)
            reloading.check_reloadable(running, new)
            sources = reloading.sources_after(
                running, self._sources, new, await asyncio.to_thread(preflight, new)
            )
            if reloading.outputs_differ(running, new):
                await self._further.restart(new)
        except InputError as error:
            self._service.reload_error = str(error)
            log.error("The configuration is not reloaded, and the one before stays in force: %s", error)
            await reloading.note_refusal(running, error)
            return
        await reloading.note_reload(running, new)
        changed = [
            name for name in running.zones | new.zones if running.zones.get(name) != new.zones.get(name)
        ]
        await self._router.keep_only(sources)
        self._router.reconfigure(new, sources)
        for name in changed:
            if name in new.zones:
                self._change_zone(name, new)
        self._leaving = {name for name in changed if name not in new.zones}
        for name in list(self._leaving):
            await self._remove_zone(name)
        running.stations.clear()
        running.stations.update(new.stations)
        self._samples.follow_zones()
        self._settings = new.model_copy(update={"zones": running.zones, "stations": running.stations})
        self._sources, self._service.sources = sources, [source.health for source in sources]
        self._service.reload_error = ""
        log.info("The configuration is reloaded. Zones added, changed or removed: %s.", changed or "none")

    def _change_zone(self, name: str, new: Settings) -> None:
        self._settings.zones[name] = new.zones[name]
        if name in self._zones:
            self._zones[name].take_new_settings()
        else:
            self._service.zones[name] = ZoneView()
            self._start_zone(name)
            self._samples.follow_zones()

    async def _remove_zone(self, name: str) -> None:
        zone = self._zones[name]
        zone.let_go()
        await _patiently([zone.save()])
        zone.close()
        self._leaving.remove(name)
        self._outputs.forget_zone(name, zone.published.said, zone.present())
        del self._zones[name], self._settings.zones[name], self._service.zones[name]

    def _is_full(self, name: str) -> bool:
        return name in self._zones and self._zones[name].is_ahead

    async def _let_go(self) -> None:
        for zone in self._zones.values():
            zone.let_go()
        await _patiently(zone.drained() for zone in list(self._zones.values()))

    async def _save_all(self) -> None:
        try:
            await _patiently(zone.save() for zone in list(self._zones.values()))
        finally:
            for zone in self._zones.values():
                zone.close()

    def _emit(self, zone: str, block: Block | None, messages: list[Message]) -> None:
        for message in messages:
            self._outputs.post(message)
            if self._on_message:
                self._on_message(message)
        self._samples.add(zone, block, messages, self._service.zones[zone].incidents)

    def _emit_phasors(self, messages: list[Phasors]) -> None:
        self._outputs.post_phasors(messages)
        if self._on_message:
            for message in messages:
                self._on_message(message)

    async def _watch(self, router: Router) -> None:
        while True:
            await asyncio.sleep(TICK_S)
            for name, zone in self._zones.items():
                if name in self._leaving:
                    continue
                if zone.silent_s >= SILENCE_S:
                    zone.hear_silence(zone.silent_s, time.time())
                zone.tick()
                self._service.zones[name].data_faults.update(router.counts(name))
            if all(zone.has_taken_up for zone in self._zones.values()):
                self._outputs.end_doubt()


async def _patiently(waits: Iterable[Awaitable[object]]) -> None:
    """In turn, so that few states are in memory at a time. It gives up at the first that is too slow."""
    with suppress(TimeoutError):
        for wait in waits:
            async with asyncio.timeout(PATIENCE_S):
                await wait
