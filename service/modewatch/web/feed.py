"""`/live`: what the page asks for every second. It is private to the page, and may change with it.

The page says what it already has, so the server keeps nothing for a client and a slow one builds no backlog.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from aiohttp import web

from modewatch.model.block import Floats
from modewatch.model.service_status import ServiceStatus, ZoneView
from modewatch.model.settings.zone import NamedMode, ZoneSettings
from modewatch.model.spectrum import SpectrumColumn
from modewatch.web.api import ZoneQuery, as_json, parse_query

SPAN_S = 1800
# The time that the watchdog gets to report a silent zone as blind, before the page stops trusting it.
WATCHDOG_GRACE_S = 5
BEHIND_S = 30  # a zone that far behind the present is catching up, and is not shown as live
SPECTRUM_ROWS = 160
LOWEST_HZ = 0.1


class FeedQuery(ZoneQuery):
    modes_after: float = -np.inf
    spectrum_after: float = -np.inf


class Feed:
    def __init__(self, board: ServiceStatus, zones: Mapping[str, ZoneSettings]) -> None:
        self._board = board
        self._settings = zones

    async def news(self, request: web.Request) -> web.Response:
        query, board = parse_query(FeedQuery, request), self._board
        # A bookmark may name a zone that is gone.
        name = query.zone if query.zone in board.zones else next(iter(board.zones))
        return as_json(
            {
                "span_s": SPAN_S,
                "zones": [self._summary(other) for other in board.zones],
                "alarms": [alarm for zone in board.zones.values() for alarm in zone.alarms.values()],
                "zone": self._summary(name) | self._detail(name) | _recent(board.zones[name], query),
                "sources": board.sources,
                "broker_connected": board.broker_connected,
                "storage_errors": board.storage_errors,
            }
        )

    def _summary(self, name: str) -> dict[str, Any]:
        zone = self._board.zones[name]
        silent_s = zone.silent_s or 0
        state: str = zone.status.state if zone.status else "waiting"
        if state == "running" and silent_s > self._settings[name].data_loss_s + WATCHDOG_GRACE_S:
            state = "stalled"
        elif state == "running" and zone.lag_s > BEHIND_S:
            state = "behind"
        # The clock runs on through a silence, so that an alarm's age does too.
        times = [message.time + silent_s for message in (zone.phasors, zone.modes) if message]
        times += [zone.status.time] if zone.status else []
        return {"name": name, "state": state, "time": max(times, default=None)}

    def _detail(self, name: str) -> dict[str, Any]:
        settings = self._settings[name]

        def levels(mode: NamedMode | None) -> dict[str, float]:
            return dict(zip(("critical_pct", "warning_pct"), settings.levels_pct(mode), strict=True))

        return {
            "status": self._board.zones[name].status,
            "levels": levels(None),
            "mode_levels": [{"name": mode.name, **levels(mode)} for mode in settings.modes],
        }


def _recent(zone: ZoneView, query: FeedQuery) -> dict[str, Any]:
    """What the page lacks: all of it if the page is new, or the data's clock was set back."""
    from_start = zone.modes is None or not -np.inf < query.modes_after <= zone.modes.time
    query = FeedQuery() if from_start else query
    top_hz = zone.spectra[-1].frequency_hz[-1] if zone.spectra else 1.0
    edges_hz = np.geomspace(LOWEST_HZ, top_hz, SPECTRUM_ROWS + 1)
    return {
        "from_start": from_start,
        "modes": zone.modes if zone.modes and zone.modes.time > query.modes_after else None,
        "trend": [
            {"time": time, "damping_pct": {p.id: (p.damping_pct, *p.damping_ci_pct) for p in points}}
            for time, points in zone.trend
            if time > query.modes_after
        ],
        "spectrum": [
            {"time": column.time, "range_hz": (LOWEST_HZ, top_hz), "power_db": _rows(column, edges_hz)}
            for column in zone.spectra
            if column.time > query.spectrum_after
        ],
    }


def _rows(column: SpectrumColumn, edges_hz: Floats) -> list[float]:
    """The highest power between each pair of edges, so that a narrow line is never lost between rows."""
    rows = np.interp(np.sqrt(edges_hz[:-1] * edges_hz[1:]), column.frequency_hz, column.power_db)
    inside = (column.frequency_hz >= edges_hz[0]) & (column.frequency_hz < edges_hz[-1])
    np.fmax.at(rows, np.digitize(column.frequency_hz[inside], edges_hz) - 1, column.power_db[inside])
    return rows.round(1).tolist()
