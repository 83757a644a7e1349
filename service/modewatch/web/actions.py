"""The POSTs by which an operator acts on an incident."""

import secrets
import time
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Annotated, Any, TypeVar

from aiohttp import web
from pydantic import BaseModel, ConfigDict, Field, StringConstraints, ValidationError

from modewatch.model.errors import InputError
from modewatch.model.messages import Action, Incident, Severity
from modewatch.model.service_status import ServiceStatus
from modewatch.operators.announced import AnnouncedTests
from modewatch.operators.desk import zone_time
from modewatch.operators.handling import Seen
from modewatch.storage.incident_history import IncidentHistory
from modewatch.web.access import Access
from modewatch.web.api import ANNOUNCED, HistoryReader, ZoneQuery, as_json, parse_query, refusal

MOST_CHARACTERS = 2000
LONGEST_SHELVING_S = 7 * 86_400
LONGEST_TEST_S = 3600
MOST_OPEN_TESTS = 5  # in a zone
LONGEST_ANNOUNCED_S, FURTHEST_AHEAD_S = 86_400, 31 * 86_400
MOST_ANNOUNCED = 20  # in a zone, and not yet over
# What an operator can get wrong, in their words, by the field and by pydantic's type of error.
ENTRIES = {"text": "the note", "reason": "the reason", "duration_s": "the time"}
MISTAKES = {
    "string_too_short": "is empty. Write a few words",
    "string_too_long": "is too long. Keep it to {max_length} characters",
    "greater_than_equal": "is too short. Give at least {ge:g} s",
    "less_than_equal": "is too long. Give at most {le:g} s",
}

Submit = Callable[[Action], Awaitable[None]]
"""Returns once the action is in force and stored. Raises InputError if nobody can take it just now."""
Words = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=MOST_CHARACTERS)]


class JsonForm(BaseModel):
    """The body of a POST."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class ActionForm(JsonForm):
    severity: Severity | None = None
    """This and the next three are what the operator saw. What is worse by now is not taken as seen."""
    amplitude: float | None = Field(None, ge=0)
    unit: str | None = None
    stations_lost_count: int | None = Field(None, ge=0)

    def worsening(self, incident: Incident) -> str | None:
        """In what way the incident is worse than the operator saw it, if it is."""
        lost = len(incident.stations_lost or ())
        if self.stations_lost_count is not None and lost > self.stations_lost_count:
            return "More stations have been lost."
        sizes = {self.unit: self.amplitude} if self.amplitude else {}
        return Seen(self.severity or incident.severity, sizes, None).worsening(incident)


class ShelvingForm(ActionForm):
    reason: Words
    duration_s: float = Field(ge=1, le=LONGEST_SHELVING_S)


class NoteForm(ActionForm):
    text: Words


class RoutingTestForm(JsonForm):
    severity: Severity | None = None
    zone: str | None = None
    duration_s: float = Field(60, ge=1, le=LONGEST_TEST_S)


class AnnouncementForm(JsonForm):
    zone: str | None = None
    band_hz: tuple[float, float]
    begins: float | None = None
    """UNIX time. By default now."""
    duration_s: float = Field(ge=1, le=LONGEST_ANNOUNCED_S)
    reason: Words


class EndingForm(JsonForm):
    zone: str | None = None
    test: str


Form = TypeVar("Form", bound=JsonForm)
FORMS: dict[str, type[ActionForm]] = {
    "acknowledge": ActionForm,
    "shelve": ShelvingForm,
    "unshelve": ActionForm,
    "notes": NoteForm,
}


class ActionRoutes:
    """Each answers with the action as it was recorded."""

    def __init__(
        self,
        service: ServiceStatus,
        history: IncidentHistory,
        reader: HistoryReader,
        access: Access,
        submit: Submit,
    ) -> None:
        self._service, self._history, self._reader = service, history, reader
        self._access, self._submit = access, submit

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post("/api/v1/session", self._access.sign_in),
            web.post("/api/v1/test-incident", self._test),
            web.get(ANNOUNCED, self._list_announced),
            web.post(ANNOUNCED, self._announce),
            web.post(f"{ANNOUNCED}/end", self._end_announced),
            *(web.post(f"/api/v1/incidents/{{id}}/{name}", partial(self._act, name)) for name in FORMS),
        ]

    async def _act(self, name: str, request: web.Request) -> web.Response:
        by, form = await self._access.operator(request), await _parse(FORMS[name], request)
        incident = await self._incident(request.match_info["id"])
        about: dict[str, Any] = {"incident": incident.id, "severity": incident.severity, "by": by}
        if isinstance(form, NoteForm):
            return await self._record(incident.zone, kind="note", text=form.text, **about)
        if incident.state == "cleared":
            raise refusal(web.HTTPConflict, "the incident is over, so it only takes notes")
        if name == "unshelve":
            return await self._record(incident.zone, kind=name, **about)
        if worsening := form.worsening(incident):
            reason = f"the incident has got worse meanwhile. {worsening} Look at it again"
            raise refusal(web.HTTPConflict, reason)
        about |= incident.model_dump(include={"amplitude", "unit", "stations_lost"})
        if isinstance(form, ShelvingForm):
            return await self._record(
                incident.zone, form.duration_s, kind="shelve", text=form.reason, **about
            )
        return await self._record(incident.zone, kind=name, **about)

    async def _test(self, request: web.Request) -> web.Response:
        by, form = await self._access.operator(request), await _parse(RoutingTestForm, request)
        zones, zone = self._service.zones, self._zone(form.zone)
        if sum(incident.test for incident in zones[zone].incidents.values()) >= MOST_OPEN_TESTS:
            raise refusal(
                web.HTTPConflict, f"{MOST_OPEN_TESTS} tests are running already. Wait until one ends"
            )
        about = {"incident": f"test-{secrets.token_hex(6)}", "severity": form.severity or "warning", "by": by}
        return await self._record(zone, form.duration_s, kind="test", **about)

    async def _announce(self, request: web.Request) -> web.Response:
        by, form = await self._access.operator(request), await _parse(AnnouncementForm, request)
        if form.zone is None and len(self._service.zones) > 1:
            raise refusal(web.HTTPBadRequest, f"name the test's zone: one of {list(self._service.zones)}")
        zone, now = self._zone(form.zone), time.time()
        begins = now if form.begins is None else form.begins
        if not 0 < form.band_hz[0] < form.band_hz[1]:
            raise refusal(web.HTTPBadRequest, "the band must be two rising frequencies above 0 ('band_hz')")
        if not now - form.duration_s < begins < now + FURTHEST_AHEAD_S:
            reason = (
                f"the test must end after now, and begin within {FURTHEST_AHEAD_S // 86_400} days ('begins')"
            )
            raise refusal(web.HTTPBadRequest, reason)
        if len(await self._announced(zone)) >= MOST_ANNOUNCED:
            raise refusal(web.HTTPConflict, f"{MOST_ANNOUNCED} tests are announced already. End one first")
        about = {"incident": f"announced-{secrets.token_hex(4)}", "severity": "warning", "by": by}
        when = {"begins": round(begins, 3), "until": round(begins + form.duration_s, 3)}
        return await self._record(
            zone, kind="announce", band_hz=form.band_hz, text=form.reason, **about, **when
        )

    async def _end_announced(self, request: web.Request) -> web.Response:
        by, form = await self._access.operator(request), await _parse(EndingForm, request)
        if not (tests := [own for own in await self._announced(form.zone) if own.incident == form.test]):
            raise refusal(web.HTTPNotFound, f"there is no announced test {form.test!r} that is not over")
        same = tests[0].model_dump(include={"incident", "kind", "severity", "begins", "band_hz", "text"})
        return await self._record(tests[0].zone, by=by, until=round(time.time(), 3), **same)

    async def _list_announced(self, request: web.Request) -> web.Response:
        return as_json(await self._announced(parse_query(ZoneQuery, request).zone))

    async def _announced(self, zone: str | None) -> list[Action]:
        """Those that are not over, of one zone or of all."""
        zones = list(self._service.zones) if zone is None else [self._zone(zone)]
        past = await self._reader.ask(lambda: [own for name in zones for own in self._history.actions(name)])
        return sorted(AnnouncedTests(past).not_over(time.time()), key=lambda test: test.begins or 0)

    def _zone(self, name: str | None) -> str:
        """By default the first."""
        zones = self._service.zones
        if name and name not in zones:
            raise refusal(web.HTTPNotFound, f"there is no zone {name!r}; the zones are {list(zones)}")
        return name or next(iter(zones))

    async def _incident(self, id: str) -> Incident:
        """As it is now, or as it ended."""
        if not self._service.ready:
            raise refusal(web.HTTPServiceUnavailable, "the monitor is starting. Try again in a moment")
        for zone in self._service.zones.values():
            if id in zone.incidents:
                return zone.incidents[id]
        if (record := await self._reader.ask(lambda: self._history.record(id))) is None:
            raise refusal(web.HTTPNotFound, f"there is no incident {id!r}")
        return record.course.last

    async def _record(self, zone: str, duration_s: float | None = None, /, **fields: Any) -> web.Response:
        if zone not in self._service.zones:
            raise refusal(web.HTTPConflict, f"the incident's zone {zone!r} is no longer in the configuration")
        now, data_time = time.time(), zone_time(self._service.zones[zone])
        action = Action(
            zone=zone,
            time=round(now if data_time is None else data_time, 3),
            id=secrets.token_hex(8),
            at=round(now, 3),
            **{"until": duration_s and round(now + duration_s, 3), **fields},
        )
        try:
            await self._submit(action)
        except InputError as error:
            raise refusal(web.HTTPServiceUnavailable, str(error)) from None
        return as_json(action)


async def _parse(form: type[Form], request: web.Request) -> Form:
    try:
        return form.model_validate_json(await request.read() or b"{}")
    except ValidationError as error:
        problem = error.errors()[0]
        if problem["type"] in MISTAKES and problem["loc"][0] in ENTRIES:
            field = str(problem["loc"][0])
            mistake = MISTAKES[problem["type"]].format_map(problem["ctx"])
            raise refusal(web.HTTPBadRequest, f"{ENTRIES[field]} {mistake} ({field!r})") from None
        place = f"field {problem['loc'][0]!r}" if problem["loc"] else "the body"
        reason = f"{place}: {problem['msg']}. This route takes JSON with: {', '.join(form.model_fields)}."
        raise refusal(web.HTTPBadRequest, reason) from None
