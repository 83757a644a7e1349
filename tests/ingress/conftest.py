import asyncio
from types import SimpleNamespace

import pytest
import trustme

from modewatch.c37118.decoder import warm_up


@pytest.fixture(scope="session", autouse=True)
def _kernel():
    warm_up()


def pytest_asyncio_loop_factories():
    """The loop that the service runs on."""
    try:
        import uvloop
    except ImportError:
        return {"asyncio": asyncio.new_event_loop}
    return {"uvloop": uvloop.new_event_loop}


@pytest.fixture
def impatient(monkeypatch):
    """For tests that wait for a source to give up."""
    monkeypatch.setattr("modewatch.c37118.connection.PATIENCE_S", 0.2)
    monkeypatch.setattr("modewatch.ingress.udp.SILENCE_S", 0.2)
    monkeypatch.setattr("modewatch.ingress.mqtt.SILENCE_S", 0.2)


@pytest.fixture
def pem(tmp_path):
    """Files of an authority, a server at 127.0.0.1 and a client."""
    authority = trustme.CA()
    files = SimpleNamespace(**{name: tmp_path / f"{name}.pem" for name in ("ca", "server", "client")})
    authority.cert_pem.write_to_path(files.ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(files.server)
    authority.issue_cert("client.test").private_key_and_cert_chain_pem.write_to_path(files.client)
    return files
