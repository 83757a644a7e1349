import pytest

from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings.service import StorageSettings


@pytest.fixture
def service():
    service = ServiceStatus(["north", "south"], "test")
    service.ready = True
    return service


@pytest.fixture
def storage(tmp_path):
    return StorageSettings(folder=tmp_path)
