"""Keeps someone who has roles in only some zones within them. A route that is not named here is refused."""

import json
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from modewatch.model.service_status import ServiceStatus
from modewatch.storage.history import STORED_TYPES
from modewatch.storage.incident_history import IncidentHistory
from modewatch.web.api import ANNOUNCED, LATEST, HistoryReader, as_json, parse_query, refusal
from modewatch.web.roles import EVERY_ZONE, Roles, zones_shown
from modewatch.web.story.routes import SearchQuery

OF_NO_ZONE = ("/", "/places", "/api/v1/session")
FILTERS_ITSELF = "/live"
SEARCH = "/api/v1/search/incidents"
TAKE_A_ZONE = (
    SEARCH,
    ANNOUNCED,
    *(f"/api/v1/{name}" for name in LATEST),
    *(f"/api/v1/history/{name}" for name in STORED_TYPES),
)


class ZoneGuard:
    def __init__(self, service: ServiceStatus, history: IncidentHistory, reader: HistoryReader) -> None:
        self._service, self._history, self._reader = service, history, reader

    async def read(self, roles: Roles, request: web.Request, handler: Handler) -> web.StreamResponse:
        request["roles"], path = roles, request.path
        if roles.may_view(EVERY_ZONE) or path in OF_NO_ZONE:
            return await handler(request)
        if not (zones := zones_shown(request, self._service.zones)):
            raise refusal(web.HTTPForbidden, "your groups give you no role in any zone of this monitor")
        if path == FILTERS_ITSELF:
            return await handler(request)
        if path == SEARCH and "zone" not in request.query:
            return await _search_each(list(zones), request, handler)
        if "id" in request.match_info:
            asked = [await self._zone_of(request.match_info["id"])]
        else:
            asked = request.query.getall("zone", []) if path in TAKE_A_ZONE else []
        if not (asked and all(map(roles.may_view, asked))):
            advice = ". Name one of them with ?zone=" if path in TAKE_A_ZONE else ""
            raise refusal(web.HTTPForbidden, f"you may see only the zones {', '.join(zones)}{advice}")
        return await handler(request)

    async def check_action(self, roles: Roles, request: web.Request) -> None:
        if roles.may_act(EVERY_ZONE):
            return
        if "id" in request.match_info:
            zone = await self._zone_of(request.match_info["id"])
        elif not (zone := await _zone_in_body(request)):
            raise refusal(web.HTTPForbidden, "you are not an operator of every zone, so name one of yours")
        if not roles.may_act(zone):
            raise refusal(web.HTTPForbidden, f"you are not an operator of zone {zone}")

    async def _zone_of(self, id: str) -> str:
        for name, zone in self._service.zones.items():
            if id in zone.incidents:
                return name
        if (record := await self._reader.ask(lambda: self._history.record(id))) is None:
            raise refusal(web.HTTPNotFound, f"there is no incident {id!r}")
        return record.summary.zone


async def _zone_in_body(request: web.Request) -> str:
    try:
        zone = json.loads(await request.read())["zone"]
    except (ValueError, LookupError, TypeError, RecursionError):
        return ""
    return zone if isinstance(zone, str) else ""


async def _search_each(zones: list[str], request: web.Request, handler: Handler) -> web.Response:
    """Zone by zone, since other zones' incidents would use up the limit of a search that is sifted after."""
    limit = parse_query(SearchQuery, request).limit
    found: list[dict[str, Any]] = []
    for zone in zones:
        answer = await handler(request.clone(rel_url=request.rel_url.update_query(zone=zone)))
        assert isinstance(answer, web.Response) and answer.text
        found = sorted(found + json.loads(answer.text), key=lambda incident: -incident["since"])[:limit]
    return as_json(found)
