"""Against a real Mosquitto."""

import asyncio
import getpass
import json
import logging
import signal
import socket
import subprocess
from contextlib import asynccontextmanager
from dataclasses import asdict

import aiomqtt
import psutil
import pytest

from modewatch.alignment.stamps import MOST_WRONG
from modewatch.c37118.config_frames import pack_config
from modewatch.ingress.mqtt_link import MqttLink
from modewatch.ingress.sources import open_source
from modewatch.model.settings.source import Credentials, SourceSettings
from tests.support.pmus import T0, column, config_of, data_frames, frequency_at, running
from tests.support.programs import free_port, require
from tests.support.waiting import until

PASSWORD = "p@ss/w0rd:#?"


@asynccontextmanager
async def mosquitto(folder, port, *settings):
    lines = [f"user {getpass.getuser()}", "max_queued_messages 0", "set_tcp_nodelay true", "log_dest none"]
    lines += [f"listener {port} 127.0.0.1", *(settings or ["allow_anonymous true"])]
    (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
    process = psutil.Popen([require("mosquitto"), "-c", folder / "mosquitto.conf"])

    def is_up():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    try:
        await until(is_up)
        yield process
    finally:
        process.kill()
        process.wait()


@pytest.fixture
async def broker(tmp_path):
    port = free_port()
    async with mosquitto(tmp_path, port):
        yield f"mqtt://127.0.0.1:{port}"


async def publish(url, messages, credentials=None, **options):
    async with MqttLink(url, credentials).connect() as client:
        for topic, payload in messages:
            await client.publish(topic, payload, **options)


def sample(number, station="OSLO"):
    return json.dumps({"time": T0 + number / 50, "values": {f"{station}.freq": frequency_at(number)}})


async def test_json_far_faster_than_real_time_with_bad_messages_between(broker):
    messages = [("pmu/a", sample(number)) for number in range(2000)]
    messages[500:500] = [
        ("pmu/a", "{oops"),
        ("pmu/b", b"\xff\x00"),
        ("pmu/a", b" " * 5_000_000),
        ("pmu/a", ""),
    ]
    async with running(f"{broker}/pmu/#") as (health, blocks):
        await until(lambda: health.connections)
        await publish(broker, messages)
        await until(lambda: len(column(blocks)) == 2000)
    assert column(blocks) == frequency_at(range(2000)).tolist()
    assert (health.faults["corrupt"], health.faults["refused"]) == (2, 1)


async def test_raw_frames_with_a_retained_configuration_on_its_own_topic(broker):
    config = config_of()
    data = b"".join(data_frames(config, 20))
    await publish(broker, [("pmu/cfg", pack_config(config)[0])], retain=True, qos=1)
    async with running(f"{broker}/pmu/+") as (health, blocks):
        await until(lambda: health.received_bytes)
        await publish(broker, [("pmu/data", data[at : at + 77]) for at in range(0, len(data), 77)])
        await until(lambda: health.snapshots == 20)
    assert column(blocks) == frequency_at(range(20)).tolist() and not any(health.faults.values())


async def test_two_devices_with_one_idcode_on_two_topics(broker):
    configs = {name: config_of(name) for name in ("OSLO", "BERGEN")}
    messages = [(name, pack_config(config)[0]) for name, config in configs.items()]
    messages += [
        ("OSLO", data_frames(configs["OSLO"], 1, 3)[0]),
        ("BERGEN", data_frames(configs["BERGEN"], 1)[0]),
    ]
    async with running(f"{broker}/#") as (health, blocks):
        await until(lambda: health.connections)
        await publish(broker, [("modewatch/v1/default/modes", "{}"), *messages])
        await until(lambda: health.snapshots == 2)
    assert (column(blocks), column(blocks, "BERGEN.freq")) == ([frequency_at(3)], [50])
    assert health.stations == 2 and not any(health.faults.values())


async def test_a_broker_is_waited_for_and_found_again(tmp_path):
    port, config = free_port(), config_of()
    url = f"mqtt://127.0.0.1:{port}"
    async with running(f"{url}/pmu") as (health, blocks):
        await until(lambda: "refused" in health.detail)
        for count, first in enumerate([pack_config(config), []], 1):
            async with mosquitto(tmp_path, port):
                await until(lambda count=count: health.connections == count)
                await publish(url, [("pmu", frame) for frame in first + data_frames(config, 1, count)])
                await until(lambda count=count: health.snapshots == count)
            await until(lambda: health.state == "down")
    assert column(blocks) == frequency_at([1, 2]).tolist()


async def test_a_full_queue_drops_and_counts(broker, monkeypatch):
    monkeypatch.setattr("modewatch.ingress.inbox.MAX_QUEUE_BYTES", 5000)
    gate = asyncio.Event()
    async with running(f"{broker}/pmu", gate) as (health, _):
        await until(lambda: health.connections)
        await publish(broker, [("pmu", sample(number)) for number in range(200)])
        await until(lambda: health.faults["overflow"] > 100)
        gate.set()
        # The last few may follow a gap, and then wait for later stamps to bear theirs out.
        await until(lambda: 200 - MOST_WRONG <= health.snapshots + health.faults["overflow"] <= 200)


async def test_a_topic_without_usable_samples_says_why(broker, impatient):
    async with running(f"{broker}/pmu") as (health, _):
        await until(lambda: health.connections and "Check the topic" in health.detail)
        await publish(broker, [("pmu", '{"time": 1700000000020, "values": {"A.freq": 50}}')])
        await until(lambda: "not milliseconds" in health.detail)


async def test_tls_and_a_login_whose_password_shows_nowhere(tmp_path, pem, caplog):
    caplog.set_level(logging.DEBUG)
    port, users, secret = free_port(), tmp_path / "users", tmp_path / "secret"
    command = [require("mosquitto_passwd"), "-b", "-c", users, "anna", PASSWORD]
    await asyncio.to_thread(subprocess.run, command, check=True)
    secret.write_text(f"\ufeff{PASSWORD}\r\n", encoding="utf-8")
    url, login = f"mqtts://127.0.0.1:{port}", {"username": "anna", "password_file": secret, "ca_file": pem.ca}
    async with mosquitto(
        tmp_path, port, f"certfile {pem.server}", f"keyfile {pem.server}", f"password_file {users}"
    ):
        async with running(f"{url}/pmu", **login) as (health, blocks):
            await until(lambda: health.connections)
            await publish(url, [("pmu", sample(0))], Credentials(**login), qos=1)
            await until(lambda: blocks)
        async with running(f"{url}/pmu".replace("//", "//anna:wr0ng@"), ca_file=pem.ca) as (refused, _):
            await until(lambda: "refuses the login" in refused.detail)
        async with running(f"{url}/pmu", **login | {"ca_file": None}) as (untrusted, _):
            await until(lambda: "certificate is not trusted" in untrusted.detail)
    shown = caplog.text + str([asdict(source) for source in (health, refused, untrusted)])
    assert "refuses the login" in caplog.text and "w0rd" not in shown and "wr0ng" not in shown


async def test_leaving_a_frozen_broker_is_quick_and_closes_the_socket(tmp_path):
    port = free_port()
    async with mosquitto(tmp_path, port) as process:
        async with asyncio.timeout(30), MqttLink(f"mqtt://127.0.0.1:{port}").connect() as client:
            await client.subscribe("pmu")
            process.send_signal(signal.SIGSTOP)
        assert not [
            link for link in psutil.Process().net_connections() if link.raddr and link.raddr.port == port
        ]


async def test_publishing_on_a_closed_connection_is_not_taken_for_a_refused_login(broker):
    link = MqttLink(broker)
    async with link.connect() as client:
        pass
    with pytest.raises(aiomqtt.MqttCodeError) as failure:
        await client.publish("pmu", b"late")
    assert "closed the connection" in link.explain(failure.value)


async def test_json_under_a_vendors_names_is_read_and_what_is_left_out_is_in_the_status(broker):
    def tagged(number):
        values = {"OSLO Frekvens": frequency_at(number), "Ramme": number}
        return "pmu/a", json.dumps({"time": T0 + number / 50, "values": values})

    source, blocks = open_source(SourceSettings(url=f"{broker}/pmu/#")), []

    async def deliver(block):
        blocks.append(block)

    task = asyncio.create_task(source.run(deliver))
    await until(lambda: source.health.connections)
    await publish(broker, map(tagged, range(300)))
    await until(lambda: sum(map(len, blocks)) == 300)
    task.cancel()
    await asyncio.wait([task])
    source.note({})
    assert {block.channels for block in blocks} == {("OSLO.freq",)}
    assert "'Ramme' was left out as a counter" in source.health.notes[0]
