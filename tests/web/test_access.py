"""Guessing, signing out, and the record of both."""

import asyncio
import base64
import re
import shlex

import aiohttp
import pytest

from modewatch.operators import sessions
from modewatch.operators.sessions import Session, SignedOut
from modewatch.storage.audit import AuditTrail
from modewatch.web import guessing
from modewatch.web.guessing import FREE_FAILURES, FREE_NAMES, Guesses
from tests.support import examples
from tests.support.command import modewatch
from tests.support.examples import OPERATOR, PASSWORD

TOKEN = "for reading"


def basic(name=OPERATOR, password=PASSWORD):
    return f"Basic {base64.b64encode(f'{name}:{password}'.encode()).decode()}"


async def send(url, authorization, method="POST", route="session"):
    async with aiohttp.request(
        method, f"{url}api/v1/{route}", headers={"Authorization": authorization}
    ) as reply:
        return reply, await reply.json()


async def status(*request):
    return (await send(*request))[0].status


async def session(url):
    return f"Bearer {(await send(url, basic()))[1]['token']}"


@pytest.fixture
def long_waits(monkeypatch):
    monkeypatch.setattr(guessing, "FIRST_WAIT_S", guessing.LONGEST_WAIT_S)


async def test_guessing_is_slowed_and_recorded_while_those_signed_in_work_on(
    serving, service, post, operators, long_waits, caplog, tmp_path
):
    service.ready = True
    post(examples.incident())
    async with serving(token=TOKEN) as url:
        signed_in = await session(url)
        for guess in (lambda number: basic(password=f"guess {number}"), "Bearer guess {}".format):
            statuses = [await status(url, guess(number)) for number in range(FREE_FAILURES + 2)]
            assert statuses == [401] * FREE_FAILURES + [429] * 2
        reply, answer = await send(url, basic(password="guess"), "GET", "alarms")
        assert reply.status == 429 and f"in {reply.headers['Retry-After']} s" in answer["error"]
        for known in (signed_in, basic()):
            assert await status(url, known, "POST", "incidents/i1/acknowledge") == 200
        assert await status(url, f"Bearer {TOKEN}", "GET", "alarms") == 200
        assert await status(url, basic(PASSWORD.replace(":", ""), "in the wrong field")) == 401
    entries = AuditTrail(tmp_path).entries(99)
    assert [(entry.event, entry.name, entry.origin) for entry in entries] == [
        ("signed_in", OPERATOR, "127.0.0.1"),
        *[("sign_in_failed", OPERATOR, "127.0.0.1")] * FREE_FAILURES,
        *[("sign_in_failed", None, "127.0.0.1")] * (FREE_FAILURES + 1),
    ]
    assert "wrong password. The next try must wait 300 s" in caplog.text
    assert not re.search("guess |pässword", caplog.text + str(entries))


async def test_one_who_must_wait_cannot_tell_the_right_password_from_a_wrong_one(
    serving, operators, long_waits
):
    async with serving() as url:
        statuses = await asyncio.gather(
            *(status(url, basic(password=f"guess {number}")) for number in range(20))
        )
        assert set(statuses) == {401, 429}
        assert await status(url, basic()) == 429


def test_the_wait_doubles_to_its_limit_and_concerns_only_that_name_from_that_address():
    now_s, waits = 0.0, []
    guesses = Guesses(lambda: now_s)
    for _ in range(1100):
        now_s += guesses.wait_s("192.0.2.1", "anna")
        guesses.failed("192.0.2.1", "anna")
        waits.append(guesses.wait_s("192.0.2.1", "anna"))
    assert waits[:13] == [0, 0, 0, 0, 2, 4, 8, 16, 32, 64, 128, 256, 300] and waits[-1] == 300
    assert guesses.wait_s("192.0.2.2", "anna") == guesses.wait_s("192.0.2.1", "ben") == 0
    now_s += guessing.FORGET_S
    guesses.failed("192.0.2.1", "anna")
    assert guesses.wait_s("192.0.2.1", "anna") == 0


def test_trying_many_names_or_many_addresses_of_one_host_is_slowed_too():
    guesses = Guesses(lambda: 0.0)
    for number in range(FREE_NAMES):
        guesses.failed(f"2001:db8::{number}", f"name {number}")
    assert guesses.wait_s("2001:db8::ffff", "new") == 2 and guesses.wait_s("2001:db8:1::1", "new") == 0


def test_a_flood_of_failures_is_recorded_as_a_count():
    now_s = 0.0
    guesses = Guesses(lambda: now_s)
    assert [guesses.take_record() for _ in range(100)] == [0] * 60 + [None] * 40
    now_s = 60.0
    assert [guesses.take_record(), guesses.take_record()] == [40, 0]


async def test_signing_out_ends_that_session_alone_and_for_good(serving, operators):
    async with serving(token=TOKEN) as url:
        ended, other = await session(url), await session(url)
        assert await status(url, ended, "DELETE") == 200
        assert await status(url, ended) == await status(url, ended, "DELETE") == 401
    async with serving(token=TOKEN) as url:
        for _ in range(FREE_FAILURES + 1):
            assert await status(url, ended, "GET", "alarms") == 401
        assert await status(url, other, "GET", "alarms") == await status(url, await session(url)) == 200


async def test_a_damaged_list_ends_every_session_and_one_that_cannot_be_written_is_told(
    serving, operators, tmp_path
):
    async with serving() as url:
        before = await session(url)
    (tmp_path / sessions.FILE_NAME).write_text('{"version": 1, "en')
    async with serving() as url:
        after = await session(url)
        assert (await status(url, before), await status(url, after)) == (401, 200)
        (tmp_path / sessions.FILE_NAME).with_suffix(".part").mkdir()
        reply, answer = await send(url, after, "DELETE")
        assert reply.status == 503 and "only until a restart" in answer["error"]
        assert await status(url, after) == 401


def test_the_list_is_bounded_and_still_forgets_no_sign_out(tmp_path, monkeypatch):
    monkeypatch.setattr(sessions, "MOST_LISTED", 3)
    ended, signed_out = (
        [Session("anna", f"s{number}", 4e9 + number) for number in range(8)],
        SignedOut(tmp_path),
    )
    for session in ended:
        signed_out.end(session)
    again = SignedOut(tmp_path)
    assert all(map(again.holds, ended)) and not again.holds(Session("ben", "open", 4e9 + 6))
    assert signed_out.path.read_text().count('"s') == 3


async def test_the_hint_is_a_command_that_adds_an_operator_to_this_service(serving, tmp_path):
    (tmp_path / "password").write_text(PASSWORD, "utf-8")
    async with serving() as url:
        hint = (await send(url, basic("NAME")))[1]["error"].split("`")[1]
        assert modewatch(*shlex.split(hint)[1:], "--password-file", tmp_path / "password").status == 0
        assert await status(url, basic("NAME")) == 200
