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
from modewatch.operators.desk import zone_time
from modewatch.operators.handling import Seen
from modewatch.storage.incident_history import IncidentHistory
from modewatch.web.access import Access
from modewatch.web.api import HistoryReader, as_json, refusal

MOST_CHARACTERS = 2000
LONGEST_SHELVING_S = 7 * 86_400
LONGEST_TEST_S = 3600
MOST_OPEN_TESTS = 5  # in a zone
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
        zones = self._service.zones
        zone = form.zone or next(iter(zones))
        if zone not in zones:
            raise refusal(web.HTTPNotFound, f"there is no zone {zone!r}; the zones are {list(zones)}")
        if sum(incident.test for incident in zones[zone].incidents.values()) >= MOST_OPEN_TESTS:
            raise refusal(
                web.HTTPConflict, f"{MOST_OPEN_TESTS} tests are running already. Wait until one ends"
            )
        about = {"incident": f"test-{secrets.token_hex(6)}", "severity": form.severity or "warning", "by": by}
        return await self._record(zone, form.duration_s, kind="test", **about)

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
            until=duration_s and round(now + duration_s, 3),
            **fields,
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
