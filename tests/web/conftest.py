from contextlib import asynccontextmanager

import pytest
from prometheus_client import CollectorRegistry, Gauge

from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings.zone import NamedMode, ZoneSettings
from modewatch.storage.history import History
from modewatch.web.server import serve

ZONES = {
    "north": ZoneSettings(modes=[NamedMode(name="tie", frequency_hz=0.3, warning_pct=8)]),
    "south/2 #": ZoneSettings(),
}


@pytest.fixture
def board():
    return ServiceStatus(ZONES)


@pytest.fixture
def history(tmp_path):
    return History(tmp_path)


@pytest.fixture
def serving(board, history):
    metrics = CollectorRegistry()
    Gauge("example", "An example.", registry=metrics).set(7)

    @asynccontextmanager
    async def start(port=0, token=None):
        async with serve(board, metrics, history, ZONES, host="127.0.0.1", port=port, token=token) as url:
            yield url

    return start
