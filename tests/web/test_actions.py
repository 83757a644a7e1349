"""Acting on an incident: by the API, by the command line, and not from another site's page."""

import asyncio
import base64
import time

import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from tests.support import examples
from tests.support.command import modewatch
from tests.support.examples import OPERATOR, PASSWORD

TOKEN = "for reading"


def basic(name=OPERATOR, password=PASSWORD):
    return {"Authorization": f"Basic {base64.b64encode(f'{name}:{password}'.encode()).decode()}"}


@pytest.fixture
async def url(serving, service, post, operators):
    service.ready = True
    post(examples.incident())
    async with serving(token=TOKEN) as url:
        yield url


async def send(url, route, headers=None, **body):
    headers = basic() if headers is None else headers
    async with aiohttp.request("POST", f"{url}api/v1/{route}", json=body or None, headers=headers) as reply:
        return reply.status, await reply.json()


async def test_an_action_is_recorded_with_who_and_when(url, service, history):
    status, action = await send(url, "incidents/i1/shelve", reason=" known ", duration_s=600)
    assert (status, action["by"], action["text"]) == (200, OPERATOR, "known")
    assert (action["at"], action["until"] - 600) == pytest.approx((time.time(),) * 2, rel=0, abs=30)
    assert [stored.model_dump() for stored in history.query("action")] == [action]
    assert service.zones["north"].incidents["i1"].shelved_until == action["until"]


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 401),
        (basic(password="another one"), 401),
        (basic("nobody"), 401),
        ({"Authorization": f"Bearer {TOKEN}"}, 403),
        (basic(password=TOKEN), 403),
    ],
)
async def test_only_an_operator_can_act_and_the_token_only_reads(url, history, headers, status):
    for route in ("incidents/i1/acknowledge", "test-incident", "session"):
        assert (await send(url, route, headers))[0] == status
    assert history.query("action") == []


async def test_a_session_reads_and_acts_until_its_operator_is_removed(url, operators):
    session = {"Authorization": f"Bearer {(await send(url, 'session'))[1]['token']}"}
    async with aiohttp.request("GET", f"{url}api/v1/incidents", headers=session) as reply:
        assert len(await reply.json()) == 1
    assert (await send(url, "incidents/i1/acknowledge", session))[0] == 200
    operators.remove(OPERATOR)
    for headers in (session, basic()):
        status, answer = await send(url, "incidents/i1/acknowledge", headers)
        assert status == 403 and "modewatch operator add" in answer["error"]


@pytest.mark.parametrize(
    ("route", "body", "status", "cause"),
    [
        ("incidents/other/acknowledge", {}, 404, "'other'"),
        ("incidents/i1/shelve", {"duration_s": 60}, 400, "'reason'"),
        ("incidents/i1/shelve", {"reason": "x", "duration_s": 1e9}, 400, "604800"),
        ("incidents/i1/notes", {"text": " "}, 400, "'text'"),
        ("incidents/i1/notes", {"text": "x" * 2001}, 400, "the note is too long. Keep it to 2000 characters"),
        ("incidents/i1/shelve", {"reason": " ", "duration_s": 60}, 400, "the reason is empty"),
        ("incidents/i1/shelve", {"reason": "x", "duration_s": 0}, 400, "Give at least 1 s"),
        ("test-incident", {"zone": "west"}, 404, "north"),
    ],
)
async def test_a_bad_action_is_told_its_cause(url, route, body, status, cause):
    answer = await send(url, route, **body)
    assert answer[0] == status and cause in answer[1]["error"]


async def test_what_has_worsened_or_ended_is_not_acknowledged_but_takes_a_note(url, post):
    post(examples.incident("changed", severity="critical"))
    assert (await send(url, "incidents/i1/acknowledge", severity="warning"))[0] == 409
    post(examples.incident("cleared"))
    assert (await send(url, "incidents/i1/acknowledge"))[0] == 409
    assert (await send(url, "incidents/i1/notes", text="It was a governor."))[0] == 200


@pytest.mark.parametrize(
    ("now", "seen", "reason"),
    [
        ({"amplitude": 300, "unit": "MW"}, {"amplitude": 100, "unit": "MW"}, "grew from 100 to 300 MW"),
        ({"stations_lost": ["G1", "G2"]}, {"stations_lost_count": 1}, "More stations"),
    ],
)
async def test_an_action_holds_only_for_the_figures_that_were_seen(url, post, now, seen, reason):
    post(examples.incident("changed", **now))
    status, answer = await send(url, "incidents/i1/shelve", reason="known", duration_s=60, **seen)
    assert status == 409 and reason in answer["error"]
    status, action = await send(url, "incidents/i1/acknowledge")
    assert status == 200 and action.items() >= now.items()


async def test_another_sites_page_cannot_act_through_a_browser_that_knows_the_password(url, page, history):
    async def elsewhere(_):
        form = f'<form method="post" action="{url}api/v1/incidents/i1/acknowledge"></form>'
        return web.Response(text=form, content_type="text/html")

    app = web.Application()
    app.router.add_get("/", elsewhere)
    await page.set_extra_http_headers(basic())  # as if it sent them with every request
    async with TestServer(app) as other:
        await page.goto(str(other.make_url("/")))
        await page.evaluate(
            """address => Promise.allSettled([
                fetch(address, {method: "POST", mode: "no-cors", credentials: "include", body: "{}"}),
                fetch(address, {method: "POST", headers: {"Content-Type": "application/json"}, body: "{}"}),
            ])""",
            f"{url}api/v1/incidents/i1/acknowledge",
        )
        async with page.expect_navigation() as navigation:
            await page.evaluate("document.forms[0].submit()")
        assert (await navigation.value).status == 403
    # Over plain HTTP to another host, a browser sends Origin but does not say that the site is another.
    assert (await send(url, "incidents/i1/acknowledge", basic() | {"Origin": "null"}))[0] == 403
    assert history.query("action") == []


async def test_the_command_line(url, tmp_path):
    (tmp_path / "password").write_text(PASSWORD, "utf-8")

    async def run(*words, name=OPERATOR):
        login = "--url", url, "--operator", name, "--password-file", tmp_path / "password"
        return await asyncio.to_thread(modewatch, "incident", *words, *login)

    assert (await run("acknowledge", "i1")).out == "Acknowledged.\n"
    assert (await run("shelve", "i1", "--for", "2h", "--reason", "staged")).status == 0
    assert (await run("note", "i1", "called\x1b[2J the plant")).status == 0
    assert f"shelved  warning   {OPERATOR}" in (await run("list", "PLANT")).out
    assert "none" in (await run("list", "plant", "absent")).out
    assert (await run("unshelve", "i1")).status == 0
    shown = (await run("show", "i1")).out
    assert (
        f"Shelved for 2.0 h by {OPERATOR}" in shown
        and "called?[2J the plant" in shown
        and "Unshelved" in shown
    )
    refused = await run("acknowledge", "i1", name="nobody")
    assert refused.status == 2 and "name or password is wrong" in refused.err
    assert "30m" in (await run("shelve", "i1", "--for", "soon", "--reason", "x")).err


async def test_a_test_is_announced_listed_and_ended(url, desk, tmp_path):
    (tmp_path / "password").write_text(PASSWORD, "utf-8")

    async def run(*words):
        login = "--url", url, "--operator", OPERATOR, "--password-file", tmp_path / "password"
        return await asyncio.to_thread(modewatch, "incident", *words, *login)

    what = "announce", "--band", 0.3, 0.9, "--for", "30m", "--reason", "Probing at G3"
    assert "name the test's zone" in (await run(*what)).err
    assert "must end after now" in (await run(*what, "--zone", "north", "--at", "2020-01-01 12:00")).err
    id = (await run(*what, "--zone", "north")).out.split()[1]
    assert f"{id}  north  0.3 to 0.9 Hz" in (await run("announced")).out
    marked = desk.marked(examples.incident(id="i2", frequency_hz=0.6, severity="warning"), time.time())
    assert marked.announced_test == f"Probing at G3 (announced by {OPERATOR})" and marked.shelved_until
    assert (await run("end-test", id)).out == "Ended.\n"
    assert "none" in (await run("announced")).out and (await run("end-test", id)).status == 2
    body = {"zone": "north", "duration_s": 60, "reason": "x"}
    assert (await send(url, "announced-tests", band_hz=[2, 1], **body))[0] == 400
    assert (await send(url, "announced-tests", {"Authorization": f"Bearer {TOKEN}"}, band_hz=[1, 2], **body))[
        0
    ] in (401, 403)


async def test_the_page_says_that_an_incident_is_a_tests(url, page, post, desk):
    await send(url, "announced-tests", zone="north", band_hz=[0.3, 0.9], duration_s=600, reason="<b>Probing")
    post(desk.marked(examples.incident(id="i2", frequency_hz=0.6, severity="critical"), time.time()))
    await page.set_extra_http_headers(basic())
    await page.goto(url)
    card = page.locator("article.incident.critical.new", has_text="in an announced test")
    assert f"Raised during a test: <b>Probing (announced by {OPERATOR})" in await card.inner_text()
