"""`/api/v1/`: the latest messages and their history, each route a JSON list."""

import asyncio
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

from aiohttp import web
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import to_json

from modewatch.model.errors import InputError
from modewatch.model.messages import Message
from modewatch.model.service_status import ServiceStatus, ZoneView
from modewatch.storage.background import give_way
from modewatch.storage.history import STORED_TYPES, History, StoredType

MAX_HISTORY_BYTES = 4_000_000

ANNOUNCED = "/api/v1/announced-tests"
LATEST: dict[str, Callable[[ZoneView], Iterable[Message | None]]] = {
    "alarms": lambda zone: zone.alarms.values(),
    "incidents": lambda zone: zone.incidents.values(),
    "notices": lambda zone: zone.notices,
    "modes": lambda zone: [zone.modes],
    "phasors": lambda zone: [zone.phasors],
    "ringdowns": lambda zone: [zone.ringdown],
    "status": lambda zone: [zone.status],
}


class ZoneQuery(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    zone: str | None = None


class HistoryQuery(ZoneQuery):
    start: float | None = Field(None, alias="from")
    end: float | None = Field(None, alias="to")
    limit: int = Field(100, ge=1, le=10_000)


Query = TypeVar("Query", bound=ZoneQuery)
Answer = TypeVar("Answer")


class HistoryReader:
    """One query at a time, so that readers cannot take the threads or the memory that the service needs."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "history-query", give_way)

    async def ask(self, query: Callable[[], Answer]) -> Answer:
        try:
            return await asyncio.wrap_future(self._thread.submit(query))
        except InputError as error:
            raise refusal(web.HTTPServiceUnavailable, str(error)) from None


class MessageRoutes:
    """The same messages as on the bus."""

    def __init__(self, service: ServiceStatus, history: History, reader: HistoryReader) -> None:
        self._service, self._history, self._reader = service, history, reader

    def routes(self) -> list[web.RouteDef]:
        return [
            *(web.get(f"/api/v1/{name}", partial(self._latest, name)) for name in LATEST),
            *(web.get(f"/api/v1/history/{name}", partial(self._past, name)) for name in STORED_TYPES),
        ]

    async def _latest(self, name: str, request: web.Request) -> web.Response:
        wanted, zones = parse_query(ZoneQuery, request).zone, self._service.zones
        if wanted is not None and wanted not in zones:
            raise refusal(web.HTTPNotFound, f"there is no zone {wanted!r}; the zones are {list(zones)}")
        chosen = zones.values() if wanted is None else [zones[wanted]]
        return as_json([message for zone in chosen for message in LATEST[name](zone) if message])

    async def _past(self, name: str, request: web.Request) -> web.Response:
        query = parse_query(HistoryQuery, request)
        return web.json_response(body=await self._reader.ask(partial(self._read, STORED_TYPES[name], query)))

    def _read(self, type: StoredType, query: HistoryQuery) -> bytes:
        parts, size = [], 0
        for message in self._history.scan(type, **query.model_dump()):
            parts.append(to_json(message))
            size += len(parts[-1])
            if size > MAX_HISTORY_BYTES:
                reason = f"the answer would be over {MAX_HISTORY_BYTES // 10**6} MB; ask for a lower limit"
                raise refusal(web.HTTPBadRequest, reason)
        return b"[" + b",".join(parts) + b"]"


def parse_query(form: type[Query], request: web.Request) -> Query:
    try:
        return form.model_validate(dict(request.query))
    except ValidationError as error:
        problem = error.errors()[0]
        known = ", ".join(field.alias or name for name, field in form.model_fields.items())
        reason = f"parameter {problem['loc'][0]!r}: {problem['msg']}. This route takes: {known}."
        raise refusal(web.HTTPBadRequest, reason) from None


def as_json(value: object) -> web.Response:
    return web.json_response(body=to_json(value, inf_nan_mode="null"))


def refusal(status: type[web.HTTPError], reason: str) -> web.HTTPError:
    return status(text=to_json({"error": reason}).decode(), content_type="application/json")
