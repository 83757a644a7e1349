"""Single sign-on against a real provider, and what each role may then see and do."""

import json
import time
from contextlib import AsyncExitStack

import aiohttp
import pytest
from yarl import URL

from modewatch.model.settings import Settings
from modewatch.operators.sessions import SESSION_S
from modewatch.storage.audit import AuditTrail
from tests.support import examples
from tests.support.examples import NOON
from tests.support.sign_on import SECRET, Provider
from tests.web.conftest import ZONES

SOUTH = "south/2 #"


@pytest.fixture(scope="module")
def provider(tmp_path_factory):
    with Provider(tmp_path_factory.mktemp("provider"), in_id_token=False) as running:
        yield running


@pytest.fixture
def settings(tmp_path, provider):
    return Settings(zones=ZONES, storage={"folder": tmp_path}, **provider.tables)


@pytest.fixture
async def url(serving, service, post, provider):
    service.ready = True
    post(
        examples.incident(), examples.incident(id="far", zone=SOUTH, time=NOON + 9, text="Not for all eyes.")
    )
    async with serving(provider.page_port, "for displays") as url:
        yield url


class Browser:
    """Keeps cookies and follows redirects, which is all that signing on needs."""

    def __init__(self, client, url):
        self.client, self._url = client, url

    async def send(self, method, route, **options):
        async with self.client.request(method, URL(self._url).join(URL(route)), **options) as reply:
            return reply.status, await reply.text()

    async def status(self, method, route, **options):
        return (await self.send(method, route, **options))[0]

    async def answer_of_provider(self, name):
        """The address with the code, at which the provider sends the person back."""
        async with self.client.get(f"{self._url}sign-on") as form:
            posted = await self.client.post(form.url, data={"name": name}, allow_redirects=False)
        async with posted, self.client.get(posted.headers["Location"], allow_redirects=False) as back:
            return back.headers["Location"]

    async def sign_on(self, name):
        return await self.send("GET", await self.answer_of_provider(name))


@pytest.fixture
async def browser(url, provider):
    async with AsyncExitStack() as stack:

        async def new(name=None):
            connector, jar = aiohttp.TCPConnector(ssl=provider.trust), aiohttp.CookieJar(unsafe=True)
            client = await stack.enter_async_context(
                aiohttp.ClientSession(connector=connector, cookie_jar=jar)
            )
            opened = Browser(client, url)
            assert name is None or (await opened.sign_on(name))[0] == 200
            return opened

        yield new


async def test_groups_decide_who_may_act_where(browser, history):
    allowed = {"anna": [200, 403, 200, 403, 403], "ben": [403] * 5, "chief": [200] * 5}
    requests = [(f"incidents/{id}/notes", {"text": "Seen."}) for id in ("i1", "far")]
    requests += [("test-incident", body) for body in ({"zone": "north"}, {"zone": SOUTH}, {})]
    for name, statuses in allowed.items():
        person = await browser(name)
        assert [
            await person.status("POST", f"api/v1/{route}", json=body) for route, body in requests
        ] == statuses
    assert sorted(action.by for action in history.query("action")) == ["anna"] * 2 + ["chief"] * 5


async def test_a_role_in_one_zone_shows_nothing_of_another(browser):
    anna, ben = await browser("anna"), await browser("ben")
    south = {"zone": SOUTH}
    for route in ("api/v1/incidents", "api/v1/history/incidents", "api/v1/search/incidents", "live"):
        for query in ({}, south, [("zone", "north"), ("zone", SOUTH)], [("zone", SOUTH), ("zone", "north")]):
            assert "Not for all eyes" not in (await anna.send("GET", route, params=query))[1]
        assert "Not for all eyes" in (await ben.send("GET", route, params=south))[1]
        assert '"i1"' in (await anna.send("GET", route, params={"zone": "north"}))[1]
    for route in (
        "api/v1/incidents/far",
        "api/v1/incidents/far/report.html",
        "story/far",
        "metrics?zone=north",
    ):
        assert await anna.status("GET", route) == 403
    assert await anna.status("GET", "api/v1/incidents/i1") == 200
    newest = json.loads((await anna.send("GET", "api/v1/search/incidents?limit=1"))[1])
    assert [incident["id"] for incident in newest] == ["i1"]


async def test_without_a_role_or_the_token_nothing_can_be_read(browser, tmp_path):
    guest = await browser()
    status, page = await guest.sign_on("<b>guest</b>")
    assert status == 403 and "&lt;b&gt;guest&lt;/b&gt; is in no group" in page
    assert [await guest.status("GET", route) for route in ("", "live", "metrics", "healthz")] == [401] * 3 + [
        200
    ]
    assert await guest.status("GET", "metrics", headers={"Authorization": "Bearer for displays"}) == 200
    assert [(entry.event, entry.name) for entry in AuditTrail(tmp_path).entries(9)] == [
        ("sign_in_failed", "<b>guest</b>")
    ]


async def test_the_providers_answer_serves_only_the_browser_that_asked_for_it(browser, caplog):
    asker, other = await browser(), await browser()
    answer = URL(await asker.answer_of_provider("chief"))
    assert await other.status("GET", answer) == 400
    own_state = URL(await other.answer_of_provider("anna")).query["state"]
    assert await other.status("GET", answer) == 400
    assert await other.status("GET", answer.update_query(state=own_state)) == 502
    assert await other.status("GET", "live") == 401
    assert "invalid_grant" in caplog.text and SECRET not in caplog.text


async def test_a_session_ends_when_signed_out_changed_or_old(browser, url, monkeypatch):
    anna, other = await browser("anna"), await browser()
    (cookie,) = (cookie for cookie in anna.client.cookie_jar if cookie.key.endswith("-session"))
    assert (cookie["httponly"], cookie["secure"], cookie["samesite"]) == (True, True, "Lax")

    async def status_with(value):
        return await other.status("GET", "live", headers={"Cookie": f"{cookie.key}={value}"})

    head, claims, signature = cookie.value.split(".")
    unsigned = f"eyJhbGciOiJub25lIn0.{claims}."
    assert await status_with(cookie.value) == 200
    for value in (unsigned, f"{head}.{claims[:-4]}AAAA.{signature}", "..", "W10.W10.W10", "x" * 4000):
        assert await status_with(value) == 401
    with monkeypatch.context() as patch:
        later = time.time() + SESSION_S + 1
        patch.setattr(time, "time", lambda: later)
        assert await status_with(cookie.value) == 401
    assert await anna.status("DELETE", "api/v1/session", headers={"Sec-Fetch-Site": "same-site"}) == 403
    assert await anna.status("DELETE", "api/v1/session") == 200
    assert await status_with(cookie.value) == 401
