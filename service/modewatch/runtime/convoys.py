"""Forms convoys, and takes their snapshots to the zones past the tables of channels and the aligners.

What those would do to each frame is worked out beforehand, as one list of columns for each zone.
"""

import math
import operator
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol, cast

import numpy as np

from modewatch.alignment.aligner import LineUp
from modewatch.c37118.decoder import Decoder
from modewatch.ingress.convoy import Convoy, JointDecoder
from modewatch.ingress.lane import Lane
from modewatch.ingress.source import Source
from modewatch.model.block import Block, Flags, Ints
from modewatch.naming.table import LOOK_EVERY_S, ChannelTable
from modewatch.runtime.routes import Route

TRY_EVERY_S = 0.5  # to form one, which can take as long as a snapshot does without it
NO_COLUMN = -1


class Member(NamedTuple):
    """A source with an open lane, and the way that its frames take."""

    source: Source
    lane: Lane
    decoder: Decoder
    table: ChannelTable
    routes: list[Route]


class Routing(Protocol):
    """What convoys need of the `Router`."""

    def member(self, source: Source) -> Member | None: ...
    def hear(self, source: Source) -> None: ...
    def lend(self, zone: str, snapshot: Block) -> None: ...
    def pass_on(self, zone: str, block: Block) -> None: ...
    def must_pause(self, source: Source, routes: list[Route]) -> bool: ...


class _Picks(NamedTuple):
    """One zone's snapshot, and for each of its columns where the values and the flags are found."""

    zone: str
    snapshot: Block
    columns: Ints | None  # None if its values are the decoder's own array
    flag_columns: Ints


class _Layout:
    """The row that zones pick from has the decoded columns, then those that tables work out, then a NaN."""

    def __init__(self, members: Sequence[Member], line_ups: Sequence[LineUp]) -> None:
        self.joint = JointDecoder([member.decoder for member in members])
        self._made_from = _makings(members, line_ups)
        decoded = self.joint.found.values
        width, self.worked = decoded.shape[1], list[tuple[ChannelTable, Block, slice]]()
        columns, flag_columns = [], []
        for member, place in zip(members, self.joint.places, strict=True):
            table, count = member.table, len(member.table.channels)
            flag_columns.append(place.start + table.flag_columns)
            columns.append(place.start + table.columns if table.only_picks else width + np.arange(count))
            if not table.only_picks:
                given = Block(member.lane.channels, np.zeros(1), decoded[:, place])
                self.worked.append((table, given, slice(width, width + count)))
                width += count
        self.row, self.times = np.full((1, width + 1), np.nan), np.zeros(1)
        self.picks = []
        for number, line_up in enumerate(line_ups):
            picked, flagged = np.full((2, len(line_up.channels)), NO_COLUMN)
            for member, own, own_flags in zip(members, columns, flag_columns, strict=True):
                wanted, place = member.routes[number].columns, line_up.places[member.source]
                picked[place] = own if wanted is None else own[wanted]
                flagged[place] = own_flags if wanted is None else own_flags[wanted]
            is_whole = np.array_equal(picked, np.arange(decoded.shape[1]))
            values = decoded if is_whole else np.empty((1, len(picked)))
            snapshot = Block(line_up.channels, self.times, values, line_up.rate_hz)
            zone = members[0].routes[number].zone
            self.picks.append(_Picks(zone, snapshot, None if is_whole else picked, flagged))
        self.needs_row = any(picks.columns is not None for picks in self.picks)

    def suits(self, members: Sequence[Member], line_ups: Sequence[LineUp]) -> bool:
        makings = _makings(members, line_ups)
        return len(makings) == len(self._made_from) and all(map(operator.is_, makings, self._made_from))


def _makings(members: Sequence[Member], line_ups: Sequence[LineUp]) -> list[object]:
    """Each of these is replaced whenever what it stands for changes."""
    makings: list[object] = [line_up.channels for line_up in line_ups]
    for member in members:
        makings += member.decoder.tables, member.table.columns, member.routes
    return makings


class _Journey:
    """One convoy's way to its zones."""

    def __init__(self, members: Sequence[Member], layout: _Layout, routing: Routing) -> None:
        self._members, self._layout, self._routing = members, layout, routing
        self._routes, self._delay_s = members[0].routes, members[0].lane.delay_s

    def on_snapshot(self, stamp: float, unlocked: Flags | None) -> None:
        layout = self._layout
        layout.times[0] = stamp - self._delay_s
        if layout.needs_row:
            decoded = layout.joint.found.values
            layout.row[:, : decoded.shape[1]] = decoded
            for table, given, place in layout.worked:
                layout.row[:, place] = table.apply(given).values
        for zone, snapshot, columns, flag_columns in layout.picks:
            if columns is not None:
                layout.row.take(columns, axis=1, out=snapshot.values, mode="wrap")
            if unlocked is None:
                self._routing.lend(zone, snapshot)
            else:
                flags = unlocked[:, flag_columns] & (flag_columns != NO_COLUMN)
                self._routing.pass_on(zone, replace(snapshot.copy(), unlocked=flags))

    def on_report(self, stamp: float, at_s: float) -> bool:
        for route, picks in zip(self._routes, self._layout.picks, strict=True):
            route.zone_aligner.aligner.skip_to(stamp - self._delay_s, picks.snapshot.rate_hz or 0, at_s)
        for member in self._members:
            self._routing.hear(member.source)
        return not self._routing.must_pause(self._members[0].source, self._routes)

    def on_end(self) -> None:
        for route in self._routes:
            route.zone_aligner.convoy = None


class Convoys:
    """A convoy has all the sources that are in step in some zones. Each feeds those zones and no others."""

    def __init__(self, routing: Routing, wait_s: float) -> None:
        self._routing, self._wait_s = routing, wait_s
        self._tried_s: dict[str, float] = {}  # these two are by the first of the zones
        self._layouts: dict[str, _Layout] = {}

    def form(self, routes: list[Route], now_s: float) -> None:
        """For the zones of a lane that has just passed a frame on, if they can have one."""
        first = routes[0]
        if first.zone_aligner.convoy or now_s < self._tried_s.get(first.zone, -math.inf) + TRY_EVERY_S:
            return
        self._tried_s[first.zone] = now_s
        line_ups = [line_up for route in routes if (line_up := route.zone_aligner.aligner.line_up())]
        is_free = len(line_ups) == len(routes) and not any(route.zone_aligner.convoy for route in routes)
        if not (is_free and (members := self._members(routes, line_ups))):
            return
        layout = self._layouts.get(first.zone)
        if not (layout and layout.suits(members, line_ups)):
            layout = self._layouts[first.zone] = _Layout(members, line_ups)
        journey, lanes = _Journey(members, layout, self._routing), [member.lane for member in members]
        convoy = Convoy(lanes, layout.joint, journey, _next_look(members), self._wait_s)
        for route in routes:
            route.zone_aligner.convoy = convoy

    def _members(self, routes: list[Route], line_ups: list[LineUp]) -> list[Member]:
        """Empty unless every source in step can be one."""
        sources, rate_hz = line_ups[0].places.keys(), line_ups[0].rate_hz
        if not rate_hz or any((own.places.keys(), own.rate_hz) != (sources, rate_hz) for own in line_ups):
            return []
        zones, is_merged = [route.zone for route in routes], any(own.is_merged for own in line_ups)
        members = []
        for source in sources:
            member = self._routing.member(cast(Source, source))
            if member is None or [route.zone for route in member.routes] != zones:
                return []
            newest, has_rate = member.lane.stream.newest, member.decoder.config.rate_hz == rate_hz
            is_on_grid = newest == round(newest * rate_hz) / rate_hz
            if not (has_rate and is_on_grid) or (is_merged and member.lane.delay_s):
                return []
            members.append(member)
        return members


def _next_look(members: Sequence[Member]) -> float:
    """The stamp at which a table next looks at its samples, which it does only outside a convoy."""
    if not any(member.table.needs_samples for member in members):
        return math.inf
    delay_s = members[0].lane.delay_s
    oldest = min(member.lane.stream.newest for member in members) - delay_s
    return (oldest // LOOK_EVERY_S + 1) * LOOK_EVERY_S + delay_s
