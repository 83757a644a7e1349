"""The routes that tell of one incident, open or past, and the search among them."""

import asyncio
import math
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial

from aiohttp import web
from pydantic import Field

from modewatch.model.errors import InputError
from modewatch.model.messages import Severity
from modewatch.model.settings.zone import ZoneSettings
from modewatch.storage.files import file_name
from modewatch.storage.incident_history import IncidentHistory, IncidentRecord
from modewatch.web import guards
from modewatch.web.api import HistoryQuery, HistoryReader, as_json, parse_query, refusal
from modewatch.web.report.wording import account
from modewatch.web.story.press import StoryFile, StoryPress
from modewatch.web.story.timeline import timeline

KEPT_STORIES = 8
REDRAWN_AT = 1.05  # times the saved samples
CHUNK_BYTES = 64 * 1024
DOWNLOADS: dict[StoryFile, str] = {
    "report.html": "text/html; charset=utf-8",
    "samples.csv": "text/csv; charset=utf-8",
    "comtrade.zip": "application/zip",
}


class SearchQuery(HistoryQuery):
    text: str = Field("", max_length=200)
    severity: Severity | None = None
    limit: int = Field(100, ge=1, le=1000)


class StoryRoutes:
    """A story is drawn once, however many pages ask for it."""

    def __init__(
        self,
        history: IncidentHistory,
        reader: HistoryReader,
        places: Callable[[], dict[str, tuple[float, float]]],
        zones: Mapping[str, ZoneSettings],
    ) -> None:
        self._history, self._reader, self._places = history, reader, places
        self._press = StoryPress(history.path.parent, zones)
        self._drawn: dict[tuple[str, int], asyncio.Task[bytes]] = {}

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/v1/search/incidents", self._search),
            web.get("/api/v1/incidents/{id}", self._incident),
            *(
                web.get(f"/api/v1/incidents/{{id}}/{name}", partial(self._download, name))
                for name in DOWNLOADS
            ),
            web.get("/story/{id}", self._sections),
        ]

    async def close(self, _: web.Application) -> None:
        for task in self._drawn.values():
            task.cancel()
        self._press.close()

    async def _search(self, request: web.Request) -> web.Response:
        query = parse_query(SearchQuery, request)
        return as_json(await self._reader.ask(lambda: self._history.search(**query.model_dump())))

    async def _incident(self, request: web.Request) -> web.Response:
        record, has_samples, edition = await self._find(request)
        answer = {
            "summary": record.summary,
            "incident": record.course.last,
            "account": account(record.summary),
            "alarms": record.alarms,
            "actions": record.actions,
            "timeline": timeline(record),
            "has_samples": has_samples,
            "edition": edition,
        }
        return as_json(answer)

    async def _sections(self, request: web.Request) -> web.Response:
        key = request.match_info["id"], (await self._find(request))[2]
        if key not in self._drawn:
            self._drawn[key] = asyncio.create_task(self._draw(key[0]))
            for old in [old for old, task in self._drawn.items() if task.done()][:-KEPT_STORIES]:
                del self._drawn[old]
        try:
            return web.json_response(body=await asyncio.shield(self._drawn[key]))
        except InputError as error:
            self._drawn.pop(key, None)
            raise refusal(web.HTTPServiceUnavailable, str(error)) from None

    async def _draw(self, id: str) -> bytes:
        async with self._press.made(id, "sections.json", self._places()) as (path, _):
            return await asyncio.to_thread(path.read_bytes)

    async def _download(self, what: StoryFile, request: web.Request) -> web.StreamResponse:
        id, (_, has_samples, _) = request.match_info["id"], await self._find(request)
        if not (has_samples or what == "report.html"):
            raise refusal(web.HTTPNotFound, "no samples of this incident are kept here")
        response = web.StreamResponse(headers={"Content-Type": DOWNLOADS[what]})
        try:
            async with self._press.made(id, what, self._places()) as (path, lacks):
                name = f"incident-{file_name(id)}-{'incomplete-' if lacks else ''}{what}"
                response.headers["Content-Disposition"] = f'attachment; filename="{name}"'
                response.content_length = path.stat().st_size
                await response.prepare(request)
                with path.open("rb") as file, suppress(ConnectionError):
                    while request.method != "HEAD" and (
                        chunk := await asyncio.to_thread(file.read, CHUNK_BYTES)
                    ):
                        await asyncio.wait_for(response.write(chunk), guards.SEND_S)
        except InputError as error:
            raise refusal(web.HTTPServiceUnavailable, str(error)) from None
        except TimeoutError:
            guards.cut_off(request)
        return response

    async def _find(self, request: web.Request) -> tuple[IncidentRecord, bool, int]:
        """With whether it has samples, and a number that changes when its plots would."""
        id = request.match_info["id"]

        def read() -> tuple[IncidentRecord, bool, int] | None:
            if (record := self._history.record(id)) is None:
                return None
            sizes = [path.stat().st_size for path in self._history.sample_files(record)]
            ended = record.summary.ended
            # An open incident's samples grow all the time, and are not worth a new drawing at each piece.
            growth = sum(sizes) if ended else int(math.log(1 + sum(sizes), REDRAWN_AT))
            state = len(sizes), growth, len(record.alarms), record.course.newest_evidence_time, ended
            return record, bool(sizes), zlib.crc32(repr(state).encode())

        if (found := await self._reader.ask(read)) is None:
            raise refusal(web.HTTPNotFound, f"there is no incident {id!r} in the history")
        return found
