"""The embedded broker, as real processes."""

import asyncio
import socket
import sys
from importlib.metadata import files
from pathlib import Path

import aiomqtt
import psutil
import pytest

from modewatch.model.errors import InputError
from modewatch.model.settings.service import BrokerSettings
from modewatch.runtime import broker
from modewatch.runtime.addresses import listening_address
from modewatch.runtime.broker import EmbeddedBroker
from tests.support.processes import descendants, is_alive
from tests.support.programs import free_port
from tests.support.waiting import until


def servers():
    return descendants(psutil.Process(), "nats-server")


async def publish(port, **login):
    async with aiomqtt.Client("127.0.0.1", port, **login) as client:
        await client.publish("a/b", "c", qos=1, retain=True)


@pytest.mark.parametrize("system_path", [broker.SYSTEM_PATH, "/nowhere"], ids=["system", "wheel"])
async def test_it_serves_from_any_folder_and_asks_for_the_login(tmp_path, monkeypatch, system_path):
    monkeypatch.setattr(broker, "SYSTEM_PATH", system_path)
    port, password = free_port(), 'p"$a\\ss ø'
    async with EmbeddedBroker("127.0.0.1", port, tmp_path / 'a "$b" ø', ("me", password)).running():
        await publish(port, username="me", password=password)
        with pytest.raises(aiomqtt.MqttError):
            await publish(port)
        (server,) = servers()
        assert {connection.laddr.ip for connection in server.net_connections()} == {"127.0.0.1"}
    assert (tmp_path / 'a "$b" ø' / "jetstream").is_dir()
    assert not servers()


def test_the_systems_server_comes_before_the_wheels_and_none_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(broker, "SYSTEM_PATH", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    assert Path(broker.nats_server()).resolve().is_relative_to(Path(sys.prefix).resolve())
    (tmp_path / "nats-server").touch(0o755)
    assert broker.nats_server() == str(tmp_path / "nats-server")
    (tmp_path / "nats-server").unlink()
    monkeypatch.setattr(broker, "files", lambda _: files("not-installed"))
    with pytest.raises(InputError, match="Install nats-server"):
        broker.nats_server()


async def test_a_store_that_cannot_be_used_is_left_for_another(tmp_path):
    (tmp_path / "file").touch()
    async with EmbeddedBroker("127.0.0.1", port := free_port(), tmp_path / "file" / "store").running():
        await publish(port)


@pytest.mark.parametrize("fault", ["killed", "its supervisor killed", "frozen"])
async def test_it_is_replaced(tmp_path, monkeypatch, fault):
    monkeypatch.setattr(broker, "UNUSABLE_S", 0)
    embedded = EmbeddedBroker("127.0.0.1", port := free_port(), tmp_path)
    async with embedded.running():
        (first,) = servers()
        {"killed": first.kill, "its supervisor killed": first.parent().kill, "frozen": first.suspend}[fault]()
        serving = asyncio.Event()
        task = asyncio.create_task(embedded.supervise(lambda: fault != "frozen" or serving.is_set()))
        (second,) = await until(lambda: [server for server in servers() if server != first])
        serving.set()
        await until(lambda: any(one.laddr.port == port for one in second.net_connections()))
        assert not is_alive(first)
        await publish(port)
        task.cancel()
    assert not servers()


def test_a_taken_port_is_refused_if_chosen_and_replaced_if_not(caplog):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=r"already in use.*broker\.listen"):
            listening_address(BrokerSettings(listen=f"127.0.0.1:{port}"), "the broker")
        by_default = BrokerSettings.model_construct(set(), listen=f"127.0.0.1:{port}")
        _, other = listening_address(by_default, "the broker")
    assert other != port
    assert f"listens on port {other}" in caplog.text
