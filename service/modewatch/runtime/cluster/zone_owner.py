"""One worker's time as the owner of one zone: resume it, catch up, and only then speak for it."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from modewatch.egress.publisher import GOODBYE_S, Fence, Publisher
from modewatch.ingress.mqtt_link import MqttLink
from modewatch.model.block import Block
from modewatch.model.errors import InputError
from modewatch.model.messages import Action, Message, Phasors
from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings import Settings
from modewatch.runtime.analysis.pool import AnalysisPool
from modewatch.runtime.assembly import assembled, cancel
from modewatch.runtime.cluster import views
from modewatch.runtime.cluster.actions import take_actions
from modewatch.runtime.cluster.archive import Archive, HistoryStream
from modewatch.runtime.cluster.checkpoints import Checkpoints, Progress
from modewatch.runtime.cluster.leases import Lease
from modewatch.runtime.cluster.reader import Reader
from modewatch.runtime.cluster.store import REQUEST_S, TROUBLE, Store
from modewatch.runtime.zone import TICK_S, Surroundings, Zone
from modewatch.storage.files import file_name
from modewatch.storage.history import Change
from modewatch.storage.samples import SampleFiles
from modewatch.storage.state import SavedZone, SaveOutcome

log = logging.getLogger(__name__)

LAST_CHECKPOINT_S = 5.0  # how long a handover waits for it


@dataclass(frozen=True)
class WorkerParts:
    """What the owners of one worker share."""

    settings: Settings
    service: ServiceStatus
    store: Store
    checkpoints: Checkpoints
    archive: Archive
    link: MqttLink
    pool: AnalysisPool
    samples: SampleFiles
    relays_phasors: bool
    """Whether the members have further outputs, which need every phasor."""


class ZoneOwner:
    """Cancel `run` when the lease is lost. It then says and stores nothing more."""

    def __init__(self, name: str, lease: Lease, place: WorkerParts) -> None:
        self._name, self._lease, self._place = name, lease, place
        self.service = ServiceStatus([name], place.service.instance)
        self.service.published, self.service.dropped = place.service.published, place.service.dropped
        self.is_speaking = False
        self.ending = asyncio.Event()
        """Set it to make `run` send what waits, store a last checkpoint and return."""
        self.failure = ""
        """Why checkpoints cannot be stored just now."""
        self._progress = Progress()
        self._packed = b""
        self._unsaved: tuple[Progress, bytes] | None = None
        self._found: list[Change] = []
        self._teller = views.ZoneTeller(
            place.store, name, self.service.zones[name], relays=place.relays_phasors
        )

    async def run(self) -> None:
        async with assembled() as parts:
            await self._resume()
            parts.stack.callback(self._zone.close)
            await self._zone.is_open.wait()
            if not self._packed:
                await self._zone.save()
            parts.background(self._journal.run())
            saving = parts.group.create_task(self._store_checkpoints())
            parts.stack.push_async_callback(cancel, saving)
            async with assembled() as reading:
                said = await self._place.archive.last_transitions(self._name)
                await self._reader.catch_up()
                self._zone.overtake(said)
                log.info("Serving zone %r.", self._name)
                self.is_speaking = self.service.ready = True
                publishing = parts.group.create_task(self._publisher.run())
                parts.stack.push_async_callback(cancel, publishing)
                for job in (self._reader.run, self._watch, self._teller.relay_phasors, self._retract):
                    reading.background(job())
                reading.background(take_actions(self._place.store, self._name, self._act))
                await self.ending.wait()
            await cancel(saving)
            await self._hand_over(publishing)

    @property
    def is_busy(self) -> bool:
        return self._unsaved is not None

    @property
    def least_every_s(self) -> float:
        return 0.0  # the stream keeps its samples only so long

    def path(self, zone: str) -> None:
        return None

    def packed(self, zone: str) -> bytes:
        return self._packed

    def begin(self, zone: str) -> Callable[[SaveOutcome], None]:
        """At the present position. What is said up to there is known once the analysis has reached it."""
        progress = self._progress.model_copy(update={"copies": self._progress.copies.model_copy(deep=True)})

        def end(outcome: SaveOutcome) -> None:
            if outcome.packed:
                known = {
                    "said": self._zone.published.said,
                    "unsent": self._publisher.outbox.unsent,
                    "unstored": list(self._journal.waiting),
                }
                self._packed = outcome.packed
                self._unsaved = progress.model_copy(update=known), outcome.packed

        return end

    async def _resume(self) -> None:
        place, name = self._place, self._name
        said = await self._load_checkpoint()
        progress, settings = self._progress, place.settings
        self._journal = HistoryStream(
            place.store, self.service, settings.storage.modes_every_s, progress.unstored
        )
        fence = Fence(name, f"{settings.cluster.name}-zone-{file_name(name)}", self._lease.confirm)
        self._publisher = Publisher(
            place.link, settings.broker, self.service, self._journal, self._found.append, fence
        )
        self._publisher.outbox.refill(progress.unsent)
        self._reader = Reader(place.store, name, progress)
        storage = settings.storage.model_copy(update={"state_every_s": settings.cluster.checkpoint_every_s})
        settings = settings.model_copy(update={"storage": storage})
        around = Surroundings(
            settings,
            self.service.instance,
            place.pool,
            self,
            self._emit,
            self._emit_phasors,
            self._journal.put,
            lambda: place.service.outputs,
        )
        unstored = [message for message in progress.unstored if isinstance(message, Action)]
        actions = [*await place.archive.actions(name), *unstored]
        self._zone = Zone(name, self.service.zones[name], around, self._reader, said, actions)
        self._reader.on_samples, self._reader.on_silence = self._zone.offer, self._zone.hear_silence
        self._reader.room, self._reader.drained = self._zone.room, self._zone.drained
        self._journal.on_sent = self._zone.save_soon  # which spares a successor the repeat

    async def _load_checkpoint(self) -> list[Change]:
        """Gives the last published transitions, as of the position that the zone goes on from."""
        store, name = self._place.store, self._name
        try:
            found = await self._place.checkpoints.load(name)
        except InputError as error:
            log.warning("Zone %r starts cold, as its checkpoint cannot be used: %s.", name, error)
            found = None
        if found:
            self._progress, self._packed = found[0], b"".join(found[1].parts())
            info = await store.insist(
                "read samples", lambda: store.jetstream.stream_info(store.name("samples"))
            )
            if info.state.first_seq <= self._progress.position + 1 or not self._progress.position:
                return self._progress.said
        # What was said since cannot be worked out again, so history must tell.
        said = await self._place.archive.last_transitions(name)
        if said and not found:
            self._progress.position = await store.insist("read samples", lambda: store.head(name))
        return sorted([*self._progress.said, *said], key=lambda change: change.sequence)

    def _emit(self, zone: str, block: Block | None, messages: list[Message]) -> None:
        for message in messages:
            self.service.post(message)
            self._teller.note(message, is_live=self.is_speaking)
            self._journal.put(message)
            self._publisher.outbox.put(message)
        self._place.samples.add(zone, block, messages, self.service.zones[zone].incidents)

    def _emit_phasors(self, messages: list[Phasors]) -> None:
        for message in messages:
            self.service.post(message)
            self._teller.note(message, is_live=self.is_speaking)
        self._publisher.send_phasors(messages)

    async def _act(self, action: Action) -> bool:
        self._zone.act(action)
        await self._journal.settled(REQUEST_S)
        return not self._journal.waiting

    async def _watch(self) -> None:
        view = self.service.zones[self._name]
        due_s = 0.0
        while True:
            self._zone.tick()
            view.data_faults["unreadable"] = self._reader.unreadable
            if time.monotonic() >= due_s or self._teller.has_news:
                due_s = time.monotonic() + views.EVERY_S
                await self._teller.tell(self._progress.position)
            await asyncio.sleep(TICK_S)

    async def _retract(self) -> None:
        """An alarm that the broker retains may be the last owner's, from samples that we have yet to read."""
        while True:
            await asyncio.sleep(TICK_S)
            while self._found:
                found = self._found.pop()
                await self._reader.catch_up()
                in_force = self.service.zones[self._name].standing(found.type)
                if found.id not in in_force and not self._publisher.outbox.holds(found):
                    self._zone.retract(found)

    async def _store_checkpoints(self) -> None:
        while True:
            await self._store_checkpoint()
            await asyncio.sleep(REQUEST_S if self.failure else TICK_S)

    async def _store_checkpoint(self) -> None:
        if (unsaved := self._unsaved) is None:
            return
        try:
            state = await asyncio.to_thread(SavedZone.unpack, unsaved[1])
            await self._place.checkpoints.save(self._name, unsaved[0], state)
        except TROUBLE as error:
            self.failure = str(error)
            self._place.store.complain("Cannot store a checkpoint", error)
            return
        self.failure = ""
        if self._unsaved is unsaved:
            self._unsaved = None

    async def _hand_over(self, publishing: asyncio.Task[None]) -> None:
        await self._zone.drained()
        self._zone.let_go()
        await self._teller.tell(self._progress.position)
        self._publisher.leave()
        await asyncio.wait([publishing], timeout=2 * GOODBYE_S if self.service.broker_connected else 0)
        await self._journal.settled(REQUEST_S)
        with suppress(TimeoutError):
            async with asyncio.timeout(LAST_CHECKPOINT_S):
                await self._zone.save()
                await self._store_checkpoint()
        log.info("Zone %r is handed over.", self._name)
