import asyncio
import base64
import logging
import socket
import time

import aiohttp
import numpy as np
import pytest
from yarl import URL

from modewatch.model.errors import InputError
from modewatch.model.messages import MESSAGE
from modewatch.model.service_status import ZoneView
from modewatch.model.spectrum import SpectrumColumn
from modewatch.web import api, guards
from tests.support import examples
from tests.support.examples import NOON

TOKEN = "s3crét:token"


@pytest.fixture
async def url(serving):
    async with serving() as url:
        yield url


async def get(url, method="GET", headers=None, **query):
    async with aiohttp.request(method, url, params=query, headers=headers) as reply:
        return reply.status, await (
            reply.json() if reply.content_type == "application/json" else reply.text()
        )


def basic(credentials):
    return {"Authorization": f"Basic {base64.b64encode(credentials.encode()).decode()}"}


async def test_probes_and_metrics(url, service):
    assert await get(f"{url}healthz") == (200, "ok\n")
    assert await get(f"{url}readyz") == (503, "starting\n")
    service.ready = service.broker_connected = True
    assert await get(f"{url}readyz") == (200, "ready\n")
    assert "example 7.0" in (await get(f"{url}metrics"))[1]


@pytest.mark.parametrize(("connected", "undelivered"), [(False, set()), (True, {"alarm"})])
async def test_it_is_not_ready_while_alarms_do_not_reach_the_bus(url, service, connected, undelivered):
    service.ready, service.broker_connected, service.undelivered = True, connected, undelivered
    service.broker_problem = "the cause"
    assert await get(f"{url}readyz") == (503, "alarms do not reach the bus: the cause\n")
    assert (await get(f"{url}healthz"))[0] == 200


async def test_latest_messages_are_those_of_the_bus(url, service):
    posted = [examples.alarm(), examples.alarm(zone="south/2 #"), examples.incident()]
    posted += [examples.modes(), examples.status()]
    for message in posted:
        service.post(message)
    served = [item for route in api.LATEST for item in (await get(f"{url}api/v1/{route}"))[1]]
    assert [MESSAGE.validate_python(item) for item in served] == posted
    assert (await get(f"{url}api/v1/alarms", zone="south/2 #"))[1] == [posted[1].model_dump(mode="json")]
    service.post(examples.alarm("cleared"))
    assert await get(f"{url}api/v1/alarms", zone="north") == (200, [])


async def test_history_is_the_newest_within_the_bounds(url, history):
    history.add([examples.modes(time=time, zone=zone) for time in range(10) for zone in ("north", "old")])
    _, found = await get(f"{url}api/v1/history/modes", zone="old", limit=3, to=7, **{"from": 2})
    assert [(item["zone"], item["time"]) for item in found] == [("old", 5), ("old", 6), ("old", 7)]
    assert await get(f"{url}api/v1/history/alarms") == (200, [])


@pytest.mark.parametrize(
    ("route", "status", "cause"),
    [
        ("alarms?zone=west", 404, "north"),
        ("alarms?zoen=north", 400, "zoen"),
        ("history/alarms?from=yesterday", 400, "'from'"),
        ("history/alarms?to=nan", 400, "finite"),
        ("history/alarms?limit=1000000", 400, "10000"),
    ],
)
async def test_a_bad_request_is_told_its_cause(url, route, status, cause):
    answer = await get(f"{url}api/v1/{route}")
    assert answer[0] == status
    assert cause in answer[1]["error"]


async def test_too_much_history_is_refused(url, history, monkeypatch):
    monkeypatch.setattr(api, "MAX_HISTORY_BYTES", 2000)
    history.add([examples.modes(time=time) for time in range(10)])
    assert (await get(f"{url}api/v1/history/modes"))[0] == 400
    assert (await get(f"{url}api/v1/history/modes", limit=2))[0] == 200


async def test_damaged_history_spoils_nothing_else(url, history):
    history.path.write_text("not a database " * 100)
    assert (await get(f"{url}api/v1/history/alarms"))[0] == 503
    assert (await get(f"{url}live"))[0] == 200


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE"])
async def test_messages_cannot_be_changed(url, method):
    assert (await get(f"{url}api/v1/alarms", method))[0] == 405


@pytest.mark.parametrize("route", ["", "static/main.js", "api/v1/alarms", "nowhere"])
async def test_every_answer_has_the_content_policy(url, route):
    async with aiohttp.request("GET", url + route) as reply:
        assert reply.headers["Content-Security-Policy"].startswith("default-src 'none'")


async def test_the_token_guards_all_but_the_probes(serving):
    right = [{"Authorization": f"Bearer {TOKEN}"}, basic(f"anyone:{TOKEN}"), basic(f":{TOKEN}")]
    wrong = [None, {"Authorization": TOKEN}, {"Authorization": "Basic ="}, basic(f"a:{TOKEN}x"), basic("a:")]
    async with serving(token=TOKEN) as url:
        assert (await get(f"{url}healthz"))[0] == 200
        assert (await get(f"{url}readyz"))[0] == 503
        for route in ("", "static/main.js", "live", "metrics", "api/v1/history/alarms"):
            statuses = [(await get(url + route, headers=headers))[0] for headers in right + wrong]
            assert statuses == [200] * len(right) + [401] * len(wrong)


async def test_the_token_stays_out_of_the_log(serving, caplog):
    caplog.set_level(logging.DEBUG)
    async with serving(token="s3cret") as url:
        await get(f"{url}metrics", token="s3cret")
        reader, writer = await asyncio.open_connection("127.0.0.1", URL(url).port)
        writer.write(b"GET / HTTP/1.1\r\nHost: x\r\nAuthorization : Bearer s3cret\r\n\r\n")
        assert b" 400 " in await reader.readline()
        writer.close()
    assert "s3cret" not in caplog.text


async def test_a_taken_port_is_named(url, serving):
    with pytest.raises(InputError, match=f"127.0.0.1:{URL(url).port}.*--http"):
        async with serving(port=URL(url).port):
            pass


async def test_idle_connections_make_way_for_a_probe(url, monkeypatch):
    monkeypatch.setattr(guards, "MAX_CONNECTIONS", 4)
    idle = []
    for _ in range(10):
        reader, writer = await asyncio.open_connection("127.0.0.1", URL(url).port)
        writer.write(b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n")
        await reader.readuntil(b"ok\n")
        idle.append((reader, writer))
    assert (await get(f"{url}healthz"))[0] == 200
    assert [reader.at_eof() for reader, _ in idle] == [True] * 7 + [False] * 3
    for _, writer in idle:
        writer.close()


async def test_a_client_that_stops_reading_is_cut_off(url, service, monkeypatch):
    monkeypatch.setattr(guards, "SEND_S", 0.2)
    service.post(examples.alarm(text="x" * 1_000_000))
    with socket.create_connection(("127.0.0.1", URL(url).port)) as client:
        client.sendall(b"GET /live HTTP/1.1\r\nHost: x\r\n\r\n" * 30)
        with pytest.raises(ConnectionError):
            for _ in range(300):
                await asyncio.sleep(0.1)
                client.send(b"\r\n")
    assert (await get(f"{url}live"))[0] == 200


async def test_the_feed_sends_only_what_the_page_lacks(url, service):
    for step in range(5):
        service.post(examples.modes(time=NOON + 5 * step))

    async def times(**query):
        trend = (await get(f"{url}live", **query))[1]["trend"]
        return trend["from_start"], [point["time"] - NOON for point in trend["more"]]

    assert await times() == (True, [0, 5, 10, 15, 20])
    assert await times(trend_after=NOON + 10) == (False, [15, 20])
    assert await times(trend_after=NOON + 20) == (False, [])
    assert "modes" not in (await get(f"{url}live", modes_time=NOON + 20))[1]
    service.post(examples.modes(time=NOON + 7))  # the clock was set back
    assert await times(trend_after=NOON + 20) == (True, [0, 5, 7])


async def test_the_charts_are_full_after_a_restart(serving, service, tmp_path, caplog):
    async def charts():
        async with serving() as url:
            news = (await get(f"{url}live"))[1]
        service.zones["north"] = ZoneView()
        return news["trend"]["more"], news["spectrum"]["more"]

    service.post(examples.modes())
    service.zones["north"].spectra.append(
        SpectrumColumn(NOON, np.linspace(0, 5, 99), np.linspace(0, -50, 99))
    )
    trend, spectrum = await charts()
    service.post(examples.modes(time=NOON + 60))
    assert len(spectrum) == 1 and await charts() == ([*trend, trend[0] | {"time": NOON + 60}], spectrum)

    (tmp_path / "charts/north.json.gz").write_bytes(b"damaged")
    assert await charts() == ([], []) and "north.json.gz" in caplog.text


async def test_the_feed_keeps_a_narrow_line_in_its_place(url, service):
    frequency_hz = np.linspace(0, 25, 2501)
    service.zones["north"].spectra.append(
        SpectrumColumn(NOON, frequency_hz, np.where(frequency_hz == 13, 0.0, -80))
    )
    (column,) = (await get(f"{url}live"))[1]["spectrum"]["more"]
    rows_hz = np.geomspace(*column["range_hz"], len(column["power_db"]))
    assert max(column["power_db"]) == 0
    assert rows_hz[np.argmax(column["power_db"])] == pytest.approx(13, rel=0.04)


async def test_a_running_zone_that_gets_no_samples_is_not_passed_off_as_live(url, service):
    service.post(examples.status())
    service.zones["north"].fed_at = time.monotonic() - 60
    assert [zone["state"] for zone in (await get(f"{url}live"))[1]["zones"]] == ["stalled", "waiting"]


async def test_nor_is_one_that_is_catching_up(url, service):
    service.post(examples.status())
    service.zones["north"].lag_s = 120
    assert (await get(f"{url}live"))[1]["zone"]["state"] == "behind"
