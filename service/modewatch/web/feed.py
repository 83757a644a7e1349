"""`/live`: what the page asks for every second. It is private to the page, and may change with it.

The page says what it already has, so the server keeps nothing for a client and a slow one builds no backlog.
Whatever is large is encoded once for all pages, since this runs on the thread that makes the phasors.
"""

import time
from collections.abc import Iterator, Mapping
from heapq import nsmallest
from typing import Any

from aiohttp import web
from pydantic_core import to_json

from modewatch.model.evidence import main_parts
from modewatch.model.health import SourceHealth
from modewatch.model.messages import Modes
from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings import StationSettings
from modewatch.model.settings.zone import NamedMode, ZoneSettings
from modewatch.operators.desk import zone_time
from modewatch.web.api import ZoneQuery, as_json, parse_query
from modewatch.web.charts import SPAN_S, Charts
from modewatch.web.roles import zones_shown

# The time that the watchdog gets to report a silent zone as blind, before the page stops trusting it.
WATCHDOG_GRACE_S = 5
BEHIND_S = 30  # a zone that far behind the present is catching up, and is not shown as live
MOST_SOURCES = 50
SOURCES_FRESH_S = 0.5
WORST_FIRST = ("down", "connecting", "streaming")
SOURCE_FIELDS = ("url", "state", "detail", "stations", "rate_hz", "connections", "faults", "notes")
ALARM_FIELDS = ("zone", "mode", "severity", "frequency_hz", "text")


class FeedQuery(ZoneQuery):
    modes_time: float | None = None
    trend_after: float | None = None
    spectrum_after: float | None = None


class PageFeed:
    """`zones` and `stations` are the configuration's, which a reload changes in place."""

    def __init__(
        self,
        service: ServiceStatus,
        zones: Mapping[str, ZoneSettings],
        stations: Mapping[str, StationSettings],
        charts: Charts,
    ) -> None:
        self._service, self._settings, self._stations, self._charts = service, zones, stations, charts
        self._modes: dict[str, tuple[Modes | None, bytes]] = {}
        self._sources: dict[str, Any] = {}
        self._places: dict[str, tuple[float, float]] = {}
        self._places_version = 0
        self._surveyed_s = -SOURCES_FRESH_S

    def routes(self) -> list[web.RouteDef]:
        async def places(_: web.Request) -> web.Response:
            return as_json(self.places())

        return [web.get("/live", self._news), web.get("/places", places)]

    def places(self) -> dict[str, tuple[float, float]]:
        """Latitude and longitude by station: the configuration's, or else what its PMU says."""
        self._survey_sources()
        return self._places

    async def _news(self, request: web.Request) -> web.Response:
        query, service = parse_query(FeedQuery, request), self._service
        zones = zones_shown(request, service.zones)
        # A bookmark may name a zone that is gone.
        name = query.zone if query.zone in zones else next(iter(zones))
        views, series = zones.values(), self._charts.of(name).series
        self._survey_sources()
        small = {
            "now": time.time(),
            "span_s": SPAN_S,
            "zones": [self._summary(other) for other in zones],
            "zone": self._summary(name) | self._detail(name),
            "incidents": [incident for view in views for incident in view.incidents.values()],
            "alarms": [_some(alarm, ALARM_FIELDS) for view in views for alarm in view.alarms.values()],
            "actions": sum(view.actions for view in views),
            "sources": self._sources,
            "places_version": self._places_version,
            "delivery_problem": delivery_problem(service) if service.ready else None,
            "problems": list(_problems(service)),
        }
        parts = [
            to_json(small, inf_nan_mode="null")[1:-1],
            b'"trend":' + series["trend"].after(query.trend_after),
            b'"spectrum":' + series["spectrum"].after(query.spectrum_after),
        ]
        modes = service.zones[name].modes
        if modes is None or modes.time != query.modes_time:
            parts.append(b'"modes":' + self._encoded(name, modes))
        return web.json_response(body=b"{%s}" % b",".join(parts))

    def _encoded(self, zone: str, modes: Modes | None) -> bytes:
        if zone not in self._modes or self._modes[zone][0] is not modes:
            shown = modes and {
                "time": modes.time,
                "modes": [main_parts(mode) for mode in modes.modes],
                "oscillations": [main_parts(swing) for swing in modes.oscillations],
            }
            self._modes[zone] = modes, to_json(shown, inf_nan_mode="null")
        return self._modes[zone][1]

    def _survey_sources(self) -> None:
        if time.monotonic() - self._surveyed_s < SOURCES_FRESH_S:
            return
        self._surveyed_s, sources = time.monotonic(), self._service.sources
        self._sources = {
            "total": len(sources),
            "streaming": sum(source.state == "streaming" for source in sources),
            "worst": [_some(source, SOURCE_FIELDS) for source in nsmallest(MOST_SOURCES, sources, _gravity)],
        }
        places: dict[str, tuple[float, float]] = {}
        for source in sources:
            places |= source.coordinates
        places |= {name: (place.latitude, place.longitude) for name, place in self._stations.items()}
        self._places_version += places != self._places
        self._places = places

    def _summary(self, name: str) -> dict[str, Any]:
        zone = self._service.zones[name]
        state: str = zone.status.state if zone.status else "waiting"
        if state == "running" and (zone.silent_s or 0) > self._settings[name].data_loss_s + WATCHDOG_GRACE_S:
            state = "stalled"
        elif state == "running" and zone.lag_s > BEHIND_S:
            state = "behind"
        return {"name": name, "state": state, "time": zone_time(zone)}

    def _detail(self, name: str) -> dict[str, Any]:
        settings, zone = self._settings[name], self._service.zones[name]

        def levels(mode: NamedMode | None) -> dict[str, float]:
            return dict(zip(("critical_pct", "warning_pct"), settings.levels_pct(mode), strict=True))

        return {
            "status": zone.status,
            "levels": levels(None),
            "mode_levels": [{"name": mode.name, **levels(mode)} for mode in settings.modes],
            "events": zone.ringdowns + zone.notices_given.total(),  # when it changes, the page asks history
        }


def delivery_problem(service: ServiceStatus) -> str | None:
    """Why alarms do not reach the bus, if they do not."""
    return None if service.alarms_reach_broker else service.broker_problem or "the broker is not connected"


def _problems(service: ServiceStatus) -> Iterator[str]:
    if service.broker_problem and service.alarms_reach_broker:
        yield f"Some messages do not reach the MQTT broker's subscribers: {service.broker_problem}"
    yield from (f"Cannot write {store}: {cause}" for store, cause in service.storage_errors.items())
    yield from (f"The output {name} has failed on a message. See the log." for name in service.outputs_failed)
    if service.reload_error:
        yield f"The new configuration was refused, and the old one is in force: {service.reload_error}"


def _some(thing: object, fields: tuple[str, ...]) -> dict[str, Any]:
    return {field: getattr(thing, field) for field in fields}


def _gravity(source: SourceHealth) -> int:
    return WORST_FIRST.index(source.state)
