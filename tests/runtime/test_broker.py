"""The embedded broker, as real processes."""

import asyncio
import json
import socket
import sys
from contextlib import suppress
from importlib.metadata import files
from pathlib import Path

import aiomqtt
import psutil
import pytest

from modewatch.model.errors import InputError
from modewatch.model.settings import Settings
from modewatch.model.settings.service import BrokerSettings
from modewatch.runtime import broker, mqtt_queue, nats_program
from modewatch.runtime.addresses import listening_address
from modewatch.runtime.broker import EmbeddedBroker
from modewatch.runtime.service import serve
from tests.support.bus import Subscriber, retained
from tests.support.embedded import supervised
from tests.support.processes import descendants, is_alive
from tests.support.programs import free_port, lacking
from tests.support.waiting import until

LOGIN = {"username": "pmu", "password": "pw"}


def servers():
    return descendants(psutil.Process(), "nats-server")


def stored_bytes(folder):
    """The server deletes files while they are counted."""
    total = 0
    for file in folder.rglob("*.blk"):
        with suppress(FileNotFoundError):
            total += file.stat().st_size
    return total


async def publish(port, **login):
    async with aiomqtt.Client("127.0.0.1", port, **login) as client:
        await client.publish("a/b", "c", qos=1, retain=True)


@pytest.mark.parametrize("system_path", [nats_program.SYSTEM_PATH, "/nowhere"], ids=["system", "wheel"])
async def test_it_serves_from_any_folder_and_asks_for_the_login(tmp_path, monkeypatch, system_path):
    monkeypatch.setattr(nats_program, "SYSTEM_PATH", system_path)
    port, password = free_port(), 'p"$a\\ss ø'
    async with EmbeddedBroker("127.0.0.1", port, tmp_path / 'a "$b" ø', ("me", password)).running():
        await publish(port, username="me", password=password)
        with pytest.raises(aiomqtt.MqttError):
            await publish(port)
        (server,) = servers()
        assert {connection.laddr.ip for connection in server.net_connections()} == {"127.0.0.1"}
    assert (tmp_path / 'a "$b" ø' / "jetstream").is_dir()
    assert not servers()


@pytest.mark.parametrize("system_path", [nats_program.SYSTEM_PATH, "/nowhere"], ids=["system", "wheel"])
@pytest.mark.parametrize("login", [None, ("me", "pw")], ids=["open", "login"])
async def test_only_the_monitor_publishes_under_its_topics(tmp_path, monkeypatch, caplog, system_path, login):
    monkeypatch.setattr(nats_program, "SYSTEM_PATH", system_path)
    embedded = EmbeddedBroker("127.0.0.1", port := free_port(), tmp_path, login)
    phasors, alarm = "modewatch/v1/a/phasors", "modewatch/v1/a/alarms/1"
    as_user = dict(zip(("username", "password"), login or (), strict=False))
    async with embedded.running(), supervised(embedded, lambda: True), embedded.link.connect() as monitor:
        await monitor.publish(alarm, "true", qos=1, retain=True)
        with Subscriber(port, "modewatch/#", login=login) as bus:
            will = aiomqtt.Will(phasors, "will", qos=1, retain=True)
            with Subscriber(port, "none", login=login, will=will) as dying:
                dying.client.socket().shutdown(socket.SHUT_RDWR)
            async with aiomqtt.Client("127.0.0.1", port, **as_user) as other:
                for topic in (phasors, alarm, f"$MQTT/msgs/{phasors}", f"$MQTT/rmsgs/{phasors}"):
                    for qos, retain in ((0, False), (1, True)):
                        await other.publish(topic, "false", qos=qos, retain=retain)
                await other.publish(alarm, "", qos=1, retain=True)
                await other.publish("modewatch/samples", "samples", qos=1)
            await monitor.publish(phasors, "true", qos=1)
            await until(lambda: len(bus.packets) >= 3)
        assert {(packet.topic, packet.payload) for packet in bus.packets} == {
            (alarm, b"true"),
            (phasors, b"true"),
            ("modewatch/samples", b"samples"),
        }
        assert retained(port, login) == {alarm: True}
        with pytest.raises(aiomqtt.MqttError):
            await publish(port, username=embedded.link.username, password="a guess")
        await until(lambda: "refused the login of 127.0.0.1:" in caplog.text)
    assert caplog.text.count("dropped a message from 127.0.0.1:") == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("required", "given"), [({}, {}), (LOGIN, LOGIN), ({}, LOGIN)], ids=["open", "login", "needless login"]
)
async def test_samples_reach_the_service_through_it(tmp_path, required, given):
    address = f"127.0.0.1:{(port := free_port())}"
    settings = Settings(
        sources=[{"url": f"mqtt://{address}/pmu/#", **given}],
        broker={"listen": address, **required},
        http={"listen": "127.0.0.1:0"},
        storage={"folder": tmp_path},
    )
    async with serve(settings) as service, aiomqtt.Client("127.0.0.1", port, **given) as gateway:
        await until(lambda: service.status.sources[0].connections and service.status.broker_connected)
        samples = {"time": [1.7e9 + row / 10 for row in range(100)], "values": {"OSLO.freq": [50.01] * 100}}
        await gateway.publish("pmu/oslo", json.dumps(samples), qos=1)
        await until(lambda: service.status.published["status"] and service.status.zones["default"].last_seen)


def pretend_server(folder, version):
    (folder / "nats-server").write_text(f"#!/bin/sh\necho nats-server: v{version}\n")
    (folder / "nats-server").chmod(0o755)
    return str(folder / "nats-server")


def test_the_systems_server_comes_first_and_none_or_an_old_one_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(nats_program, "SYSTEM_PATH", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    program = pretend_server(tmp_path, "2.9.10")
    assert nats_program.server_for(tmp_path / "one").path == program
    pretend_server(tmp_path, "2.1.7")
    assert (
        Path(nats_program.server_for(tmp_path / "two").path)
        .resolve()
        .is_relative_to(Path(sys.prefix).resolve())
    )
    monkeypatch.setattr(nats_program, "files", lambda _: files("not-installed"))
    with pytest.raises(InputError, match=r"2\.9 or later, not .*nats-server \(version 2\.1\)"):
        nats_program.server_for(tmp_path / "three")
    pretend_server(tmp_path, "2.9.10")
    with pytest.raises(InputError, match=r"made by nats-server 2\.\d\d, .*version 2\.9"):
        nats_program.server_for(tmp_path / "two")
    Path(program).unlink()
    with pytest.raises(InputError, match=r"is missing\. Install nats-server"):
        nats_program.server_for(tmp_path / "one")


@pytest.mark.parametrize("noted", [True, False], ids=["noted", "from the first release"])
async def test_installing_an_older_server_leaves_the_store_whole(tmp_path, monkeypatch, noted):
    if len({server.version for server in nats_program.installed_servers()}) < 2:
        lacking("needs the system's nats-server, of another version than the wheel's")
    with monkeypatch.context() as before:
        before.setattr(nats_program, "SYSTEM_PATH", "/nowhere")
        embedded = EmbeddedBroker("127.0.0.1", port := free_port(), tmp_path)
        async with embedded.running():
            with Subscriber(port, login=(embedded.link.username, embedded.link.password)) as bus:
                bus.retain("modewatch/v1/kept", "1")
            await until(lambda: retained(port))
    if not noted:
        (tmp_path / nats_program.VERSION_FILE).unlink()
    async with EmbeddedBroker("127.0.0.1", port, tmp_path).running():
        assert await until(lambda: retained(port), 10) == {"modewatch/v1/kept": 1}


@pytest.mark.parametrize("system_path", [nats_program.SYSTEM_PATH, "/nowhere"], ids=["system", "wheel"])
async def test_a_subscriber_that_never_returns_cannot_fill_the_disk(tmp_path, monkeypatch, system_path):
    monkeypatch.setattr(nats_program, "SYSTEM_PATH", system_path)
    monkeypatch.setattr(mqtt_queue, "LIMIT_BYTES", 2_000_000)
    embedded, login = EmbeddedBroker("127.0.0.1", port := free_port(), tmp_path, ("me", "pw")), ("me", "pw")
    async with embedded.running(), supervised(embedded, lambda: True):
        with Subscriber(port, lasting=True, login=login):
            pass
        with Subscriber(port, "modewatch/v1/last", lasting=True, login=login) as live:
            async with embedded.link.connect() as client:
                for _ in range(400):
                    await client.publish("modewatch/v1/a/modes", bytes(100_000), qos=1)
                await until(lambda: 0 < stored_bytes(tmp_path) < 20e6)
                await client.publish("modewatch/v1/last", "{}", qos=1)
            await until(lambda: live.packets)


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
        async with supervised(embedded, lambda: fault != "frozen" or serving.is_set()):
            (second,) = await until(lambda: [server for server in servers() if server != first])
            serving.set()
            await until(lambda: any(link.laddr.port == port for link in second.net_connections()))
            await until(lambda: not is_alive(first))
            await publish(port)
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
