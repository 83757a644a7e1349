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
from typing import NamedTuple

import numpy as np

from modewatch.alignment.aligner import Aligner
from modewatch.ingress.source import Source
from modewatch.model.block import Block, Ints
from modewatch.model.channels import matching
from modewatch.model.settings import Settings
from modewatch.naming.corrections import CorrectionList
from modewatch.naming.table import ChannelTable
from modewatch.runtime.silent_sources import SilentSources

log = logging.getLogger(__name__)

MAX_NAMES_KEPT = 400_000  # of streams whose tables and routes are remembered; a reconnection brings a new one
AHEAD_PAUSE_S = 0.01
PAUSE_LOOK_FRAMES = 16  # a source whose frames come one by one is asked to pause only after so many
RESTART_S = 5.0
LOOK_S = 1.0  # at how the sources are doing
ALL_CONNECTED_S = 60  # after which a correction that matches no channel is probably misspelt


class _ZoneAligner:
    """One zone's aligner, with the timer that ends its waits."""

    def __init__(self, new_aligner: Callable[[], Aligner], take: Callable[[Block], None]) -> None:
        self.aligner = new_aligner()
        self._new_aligner, self._take = new_aligner, take
        self._timer: asyncio.TimerHandle | None = None

    def add(self, source: Source, block: Block) -> None:
        try:
            self._pass_on(self.aligner.add(source, block, time.monotonic()))
        except Exception:
            self._start_again()

    def finish(self) -> None:
        self._flush(math.inf)
        if self._timer:
            self._timer.cancel()

    def _on_timer(self) -> None:
        self._timer = None
        self._flush(time.monotonic())

    def _flush(self, now_s: float) -> None:
        try:
            self._pass_on(self.aligner.flush(now_s))
        except Exception:
            self._start_again()

    def _start_again(self) -> None:
        log.exception("A zone's aligner failed, and starts again.")
        self.aligner = self._new_aligner()

    def _pass_on(self, blocks: list[Block]) -> None:
        for block in blocks:
            self._take(block)
        # A timer that comes early is set again, which costs less than moving it at every frame.
        if self._timer is None and (due_s := self.aligner.due_s) is not None:
            wait_s = max(0.001, due_s - time.monotonic())
            self._timer = asyncio.get_running_loop().call_later(wait_s, self._on_timer)


class _Route(NamedTuple):
    """Which columns of a stream go to one zone."""

    zone: str
    zone_aligner: _ZoneAligner
    channels: tuple[str, ...]
    columns: Ints | None  # None for all

    def part_of(self, block: Block) -> Block:
        assert self.columns is not None
        unlocked = None if block.unlocked is None else block.unlocked.take(self.columns, axis=1)
        values = block.values.take(self.columns, axis=1)
        return Block(self.channels, block.times, values, block.rate_hz, unlocked)


class Router:
    """Runs the sources, and puts each stream through its table of channels and into its zones."""

    def __init__(
        self,
        settings: Settings,
        sources: Sequence[Source],
        take: Callable[[str, Block], None],
        is_full: Callable[[str], bool] = lambda zone: False,
        in_loss: Collection[str] = (),
    ) -> None:
        """`take` gets a zone's name and its next samples. The sources of a zone that `is_full` pause.

        The zones `in_loss` have a `data_loss` in force from the run before.
        """
        self._is_full = is_full
        self._take, self._epoch_s = take, time.time() - time.monotonic()
        self._sources, self._zones = sources, dict(settings.zones)
        self._silent = SilentSources(in_loss)
        self._silent.configure(sources, self._zones)
        self._zone_aligners = {name: self._new_aligner(name, settings) for name in settings.zones}
        self._tables: dict[int, tuple[tuple[str, ...], ChannelTable]] = {}
        self._tables_made: dict[tuple[Source, tuple[str, ...]], tuple[ChannelTable, dict[str, str]]] = {}
        self._logged: set[object] = set()
        self._all_connected_s = math.inf
        self._correct(settings)
        for source in sources:
            source.correct(self._corrections)
        self._routes: dict[int, tuple[tuple[str, ...], list[_Route]]] = {}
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

    def _new_aligner(self, zone: str, settings: Settings) -> _ZoneAligner:
        several = len(self._sources) > 1
        aligner = partial(Aligner, settings.align_wait_s, several=several, epoch_s=self._epoch_s)
        return _ZoneAligner(aligner, partial(self._pass_on, zone))

    def _pass_on(self, zone: str, block: Block) -> None:
        silent = self._silent.by_zone.get(zone)
        self._take(zone, replace(block, silent_sources=silent) if silent else block)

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
        routes = self._route(source, block)
        while self._must_pause(source, routes):
            await asyncio.sleep(AHEAD_PAUSE_S)
            self._silent.hear(source)  # it is we who do not read

    def _pass(self, source: Source, block: Block) -> bool:
        routes = self._route(source, block)
        return source.health.snapshots % PAUSE_LOOK_FRAMES > 0 or not self._must_pause(source, routes)

    def _route(self, source: Source, block: Block) -> list[_Route]:
        self._silent.hear(source)
        # By identity, since hashing thousands of names would cost more than the rest of this.
        _, table = self._tables.get(id(block.channels)) or self._new_table(source, block.channels)
        for named in table.follow(block):
            _, routes = self._routes.get(id(named.channels)) or self._plan(source, named.channels)
            for route in routes:
                route.zone_aligner.add(source, named if route.columns is None else route.part_of(named))
        return routes

    def _must_pause(self, source: Source, routes: list[_Route]) -> bool:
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

    def _plan(self, source: Source, channels: tuple[str, ...]) -> tuple[tuple[str, ...], list[_Route]]:
        routes, (_, matched) = [], self._matched.setdefault(id(channels), (channels, {}))
        for name, zone in self._zones.items():
            patterns = tuple(zone.channels)
            if (own := matched.get(patterns)) is None:
                own = matched[patterns] = matching(channels, patterns)
            if own:
                self._fed[source].add(name)
            if len(own) == len(channels):
                routes.append(_Route(name, self._zone_aligners[name], channels, None))
            elif own:
                routes.append(
                    _Route(name, self._zone_aligners[name], tuple(channels[i] for i in own), np.array(own))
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
