import re
import time
from contextlib import asynccontextmanager

import pytest
from prometheus_client import CollectorRegistry, Gauge

from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings import Settings
from modewatch.model.settings.zone import NamedMode, ZoneSettings
from modewatch.operators import credentials
from modewatch.operators.desk import IncidentDesk
from modewatch.storage.history import History
from modewatch.web.server import serve
from tests.support.browser import chromium
from tests.support.examples import OPERATOR, PASSWORD

ZONES = {
    "north": ZoneSettings(modes=[NamedMode(name="tie", frequency_hz=0.3, warning_pct=8)]),
    "south/2 #": ZoneSettings(),
}


@pytest.fixture
def settings(tmp_path):
    return Settings(zones=ZONES, storage={"folder": tmp_path})


@pytest.fixture
def service():
    return ServiceStatus(ZONES)


@pytest.fixture
def history(tmp_path):
    return History(tmp_path)


@pytest.fixture
def post(service, history):
    """Does with messages what a running service does, short of the bus."""

    def post(*messages):
        history.add(messages)
        for message in messages:
            if message.type != "evidence":
                service.post(message)

    return post


@pytest.fixture
def operators(settings, monkeypatch):
    monkeypatch.setitem(credentials.SCRYPT, "p", 1)  # a fifth of the work
    operators = credentials.Operators(credentials.operators_path(settings))
    operators.add(OPERATOR, PASSWORD)
    return operators


@pytest.fixture
def desk():
    return IncidentDesk()


@pytest.fixture
def serving(service, settings, post, desk):
    metrics = CollectorRegistry()
    Gauge("example", "An example.", registry=metrics).set(7)

    async def submit(action):
        desk.take(action)
        post(action, *desk.due(service.zones[action.zone].incidents, action.time, time.time()))

    @asynccontextmanager
    async def start(port=0, token=None):
        async with serve(service, metrics, settings, submit, host="127.0.0.1", port=port, token=token) as url:
            yield url

    return start


@pytest.fixture
async def page():
    """It fails the test if it throws, breaks its content policy or asks another host for anything."""
    problems, addresses = [], []
    async with chromium() as browser:
        page = await browser.new_page(viewport={"width": 1440, "height": 900})
        page.on("pageerror", lambda error: problems.append(error.stack))
        page.on("console", lambda line: "Content Security" in line.text and problems.append(line.text))
        page.on("request", lambda request: addresses.append(request.url))
        yield page
    assert problems == []
    assert all(re.match(r"data:|http://(.*@)?127\.0\.0\.1:", address) for address in addresses)
