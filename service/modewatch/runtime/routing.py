"""The ingress side: from the sources' blocks to each zone's own channels, aligned in time."""

import asyncio
import logging
import math
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from modewatch.alignment.aligner import Aligner
from modewatch.ingress.source import Source
from modewatch.model.block import Block
from modewatch.model.channels import matching
from modewatch.model.settings import Settings
from modewatch.naming.corrections import CorrectionList
from modewatch.naming.table import ChannelTable
from modewatch.runtime.convoys import Convoys, Member
from modewatch.runtime.routes import Route, ZoneAligner
from modewatch.runtime.silent_sources import SilentSources

log = logging.getLogger(__name__)

MAX_NAMES_KEPT = 400_000  # of streams whose tables and routes are remembered; a reconnection brings a new one
AHEAD_PAUSE_S = 0.01
PAUSE_LOOK_FRAMES = 16  # a source whose frames come one by one is asked to pause only after so many
RESTART_S = 5.0
LOOK_S = 1.0  # at how the sources are doing
ALL_CONNECTED_S = 60  # after which a correction that matches no channel is probably misspelt


class Router:
    """Runs the sources, and puts each stream through its table of channels and into its zones."""

    def __init__(
        self,
        settings: Settings,
        sources: Sequence[Source],
        take: Callable[[str, Block], None],
        is_full: Callable[[str], bool] = lambda zone: False,
        in_loss: Collection[str] = (),
        lend: Callable[[str, Block], None] | None = None,
    ) -> None:
        """`take` gets a zone's name and its next samples. The sources of a zone that `is_full` pause.

        The zones `in_loss` have a `data_loss` in force from the run before. `lend` is like `take`, for a
        snapshot whose arrays the next frame will fill again.
        """
        self._is_full, self._lend = is_full, lend or (lambda zone, snapshot: take(zone, snapshot.copy()))
        self._take, self._epoch_s = take, time.time() - time.monotonic()
        self._sources, self._zones = sources, dict(settings.zones)
        self._silent = SilentSources(in_loss)
        self._silent.configure(sources, self._zones)
        self._convoys = Convoys(self, settings.align_wait_s)
        self._zone_aligners = {name: self._new_aligner(name, settings) for name in settings.zones}
        self._tables: dict[int, tuple[tuple[str, ...], ChannelTable]] = {}
        self._tables_made: dict[tuple[Source, tuple[str, ...]], tuple[ChannelTable, dict[str, str]]] = {}
        self._logged: set[object] = set()
        self._all_connected_s = math.inf
        self._correct(settings)
        for source in sources:
            source.correct(self._corrections)
        self._routes: dict[int, tuple[tuple[str, ...], list[Route]]] = {}
        # Kept through a reload, which would otherwise hold every name against every zone again.
        self._matched: dict[int, tuple[tuple[str, ...], dict[tuple[str, ...], list[int]]]] = {}
        self._names_kept = 0
        self._unwanted: set[Source] = set()
        self._troubles: dict[Source, str] = {}
        self._fed: dict[Source, set[str]] = defaultdict(set)  # the zones that each has brought samples
        self._tasks: dict[Source, asyncio.Task[None]] = {}
        self._reconfigured = asyncio.Event()

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                while True:
                    self._reconfigured.clear()
                    for source in self._sources:
                        if source not in self._tasks:
                            self._tasks[source] = group.create_task(self._run_source(source))
                    began_s = time.monotonic()
                    with suppress(TimeoutError):
                        async with asyncio.timeout(LOOK_S):
                            await self._reconfigured.wait()
                    self._silent.step(time.monotonic() - began_s)
                    self._show_troubles()
                    if time.monotonic() >= self._all_connected_s:
                        self._all_connected_s = math.inf
                        if unused := list(self._corrections.unused):
                            log.warning(
                                "The corrections for %s match no channel so far.", ", ".join(unused[:8])
                            )
        finally:
            for zone_aligner in self._zone_aligners.values():
                zone_aligner.finish()

    async def keep_only(self, sources: Sequence[Source]) -> None:
        """Stops the others, and waits until their ports are free for those that replace them."""
        self._sources = [source for source in self._sources if source in sources]
        leaving = [self._tasks.pop(source) for source in list(self._tasks) if source not in sources]
        while leaving := [task for task in leaving if task.cancel()]:
            await asyncio.wait(leaving, timeout=0.5)

    def reconfigure(self, settings: Settings, sources: Sequence[Source]) -> None:
        """After `keep_only`. A zone that keeps its channels and its sources keeps the samples that wait."""
        for zone_aligner in self._zone_aligners.values():
            zone_aligner.disband()
        self._convoys = Convoys(self, settings.align_wait_s)
        renewed = {
            zone for source in list(self._fed) if source not in sources for zone in self._fed.pop(source)
        }
        if settings.channels != self._channels:  # any channel may have another name now
            self._correct(settings)
            renewed = set(self._zones)
        for source in sources:
            source.correct(self._corrections)
        for name, zone in self._zones.items():
            if (
                name in renewed
                or name not in settings.zones
                or settings.zones[name].channels != zone.channels
            ):
                self._zone_aligners.pop(name).finish()
        self._sources, self._zones = sources, dict(settings.zones)
        self._silent.configure(sources, self._zones)
        for name in self._zones.keys() - self._zone_aligners.keys():
            self._zone_aligners[name] = self._new_aligner(name, settings)
        self._matched = {key: self._matched[key] for key in self._routes.keys() & self._matched.keys()}
        self._routes, self._names_kept = {}, 0
        self._unwanted.intersection_update(sources)
        self._reconfigured.set()

    def _correct(self, settings: Settings) -> None:
        self._channels, self._corrections = settings.channels, CorrectionList(settings.channels)
        self._tables, self._tables_made = {}, {}
        self._all_connected_s = time.monotonic() + ALL_CONNECTED_S

    def _new_aligner(self, zone: str, settings: Settings) -> ZoneAligner:
        several = len(self._sources) > 1
        aligner = partial(Aligner, settings.align_wait_s, several=several, epoch_s=self._epoch_s)
        return ZoneAligner(aligner, partial(self.pass_on, zone))

    def pass_on(self, zone: str, block: Block) -> None:
        silent = self._silent.by_zone.get(zone)
        self._take(zone, replace(block, silent_sources=silent) if silent else block)

    def lend(self, zone: str, snapshot: Block) -> None:
        silent = self._silent.by_zone.get(zone)
        self._lend(zone, replace(snapshot, silent_sources=silent) if silent else snapshot)

    def hear(self, source: Source) -> None:
        self._silent.hear(source)

    def member(self, source: Source) -> Member | None:
        """None unless its frames go by a lane just now, and their way is known."""
        lane = source.lane
        if not (lane and lane.on_end and lane.stream.decoder and id(lane.channels) in self._tables):
            return None
        _, table = self._tables[id(lane.channels)]
        _, routes = self._routes.get(id(table.channels), ((), []))
        return Member(source, lane, lane.stream.decoder, table, routes)

    def counts(self, zone: str) -> dict[str, int]:
        """Snapshots that the zone's aligner left out, by cause."""
        return self._zone_aligners[zone].aligner.counts

    async def _run_source(self, source: Source) -> None:
        source.pass_on = partial(self._pass, source)
        while True:
            try:
                await source.run(partial(self._deliver, source))
            except Exception:
                log.exception("%s failed, and starts again.", source.health.url)
                source.health.state, source.health.detail = "down", "it failed. See the service's log"
                await asyncio.sleep(RESTART_S)

    async def _deliver(self, source: Source, block: Block) -> None:
        routes = self._route(source, block, time.monotonic())
        while self.must_pause(source, routes):
            await asyncio.sleep(AHEAD_PAUSE_S)
            self._silent.hear(source)  # it is we who do not read

    def _pass(self, source: Source, block: Block, at_s: float) -> bool:
        routes = self._route(source, block, at_s)
        if source.health.snapshots % PAUSE_LOOK_FRAMES == 0 and self.must_pause(source, routes):
            return False
        if routes:
            self._convoys.form(routes, at_s)
        return True

    def _route(self, source: Source, block: Block, at_s: float) -> list[Route]:
        self._silent.hear(source)
        # By identity, since hashing thousands of names would cost more than the rest of this.
        _, table = self._tables.get(id(block.channels)) or self._new_table(source, block.channels)
        for named in table.follow(block):
            _, routes = self._routes.get(id(named.channels)) or self._plan(source, named.channels)
            for route in routes:
                route.zone_aligner.add(source, named if route.columns is None else route.part_of(named), at_s)
        return routes

    def must_pause(self, source: Source, routes: list[Route]) -> bool:
        return any(
            route.zone_aligner.aligner.is_full(source) or self._is_full(route.zone) for route in routes
        )

    def _new_table(self, source: Source, channels: tuple[str, ...]) -> tuple[tuple[str, ...], ChannelTable]:
        """Or the one from before a reconnection: that of a thousand PMUs takes half a second to make."""
        self._remember(channels)
        key = source, channels
        stated = {name: source.voltages[name] for name in channels if name in source.voltages}
        table, stated_before = self._tables_made.get(key, (None, None))
        if table is None or stated != stated_before:
            table = ChannelTable(channels, self._corrections, for_monitor=True, voltages=stated)
            self._tables_made[key] = table, stated
        for trouble in table.troubles:
            self._log_once(source, trouble, trouble)
        self._tables[id(channels)] = channels, table
        return channels, table

    def _remember(self, channels: tuple[str, ...]) -> None:
        """Makes room for these names, by forgetting all others if need be."""
        self._names_kept += len(channels)
        if self._names_kept > MAX_NAMES_KEPT:
            self._routes, self._tables, self._tables_made, self._names_kept = {}, {}, {}, len(channels)
            self._matched = {}

    def _log_once(self, source: Source, subject: str, text: str) -> None:
        if (source, subject) not in self._logged and len(self._logged) < MAX_NAMES_KEPT:
            self._logged.add((source, subject))
            log.warning("%s: %s", source.health.url, text)

    def _plan(self, source: Source, channels: tuple[str, ...]) -> tuple[tuple[str, ...], list[Route]]:
        routes, (_, matched) = [], self._matched.setdefault(id(channels), (channels, {}))
        for name, zone in self._zones.items():
            patterns = tuple(zone.channels)
            if (own := matched.get(patterns)) is None:
                own = matched[patterns] = matching(channels, patterns)
            if own:
                self._fed[source].add(name)
            if len(own) == len(channels):
                routes.append(Route(name, self._zone_aligners[name], channels, None))
            elif own:
                routes.append(
                    Route(name, self._zone_aligners[name], tuple(channels[i] for i in own), np.array(own))
                )
        self._silent.note_channels(source, {route.zone: route.channels for route in routes})
        (self._unwanted.discard if routes else self._unwanted.add)(source)
        self._remember(channels)
        self._routes[id(channels)] = channels, routes
        return channels, routes

    def _show_troubles(self) -> None:
        """A source may stream, and still be of no use."""
        troubles: dict = dict.fromkeys(
            self._unwanted, "no zone takes these channels. Check the zones' channels"
        )
        for zone_aligner in self._zone_aligners.values():
            troubles |= zone_aligner.aligner.troubles
        doubts: dict[Source, dict[str, str]] = defaultdict(dict)
        for (owner, _), (table, _) in self._tables_made.items():
            doubts[owner] |= table.doubts
        for source in self._sources:
            source.note(doubts[source])
            troubles |= {source: trouble} if (trouble := source.trouble) else {}
            for subject, remark in source.remarks.items():
                self._log_once(source, subject, remark)
        for source in {*troubles, *self._troubles}:
            trouble = troubles.get(source, "")
            if source.health.state == "streaming":
                source.health.detail = trouble
            if trouble and source not in self._troubles:
                log.warning("%s: %s", source.health.url, trouble)
        self._troubles = troubles
