"""TLS on all four servers of the real service, with client certificates, and its renewal by SIGHUP."""

import asyncio
import json
import signal
import socket
import ssl
import urllib.request
from contextlib import ExitStack, suppress
from datetime import UTC, datetime

import aiomqtt
import pytest
import trustme

from modewatch.c37118.frames import Command, pack_command
from modewatch.egress.tls import server_context
from modewatch.model.errors import InputError
from modewatch.model.settings.service import TlsSettings
from modewatch.runtime import nats_program
from modewatch.runtime.broker import EmbeddedBroker
from modewatch.runtime.broker_access import BrokerCertificate
from tests.support.bus import wait_for
from tests.support.command import modewatch
from tests.support.embedded import supervised
from tests.support.outputs import Served
from tests.support.programs import free_port
from tests.support.service import Pmu, Service
from tests.support.waiting import until

# By table: what a client says first, and how the server's answer begins.
GREETINGS = {
    "http": (b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n", b"HTTP/1.1 200"),
    "broker": (b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00", b"\x20\x02\x00\x00"),  # CONNECT, accepted
    "iec104": (b"\x68\x04\x43\x00\x00\x00", b"\x68\x04\x83\x00\x00\x00"),  # TESTFR act, con
    "c37118_output": (pack_command(1, Command.SEND_CFG2), b"\xaa\x32"),
}
MQTT_PING = b"\xc0\x00", b"\xd0\x00"


class Certificates:
    """The servers' and the clients' come from different authorities."""

    def __init__(self, folder):
        self.servers, self.clients = trustme.CA(), trustme.CA()
        self.files = {name: folder / f"{name}.pem" for name in ("cert_file", "key_file", "client_ca_file")}
        self.clients.cert_pem.write_to_path(self.files["client_ca_file"])
        self.issue()

    def issue(self, **options):
        issued = self.servers.issue_cert("127.0.0.1", **options)
        issued.cert_chain_pems[0].write_to_path(self.files["cert_file"])
        issued.private_key_pem.write_to_path(self.files["key_file"])
        self.der = ssl.PEM_cert_to_DER_cert(self.files["cert_file"].read_text())

    def client(self, authority):
        context = ssl.create_default_context()
        self.servers.configure_trust(context)
        if authority:
            authority.issue_cert("ems.example").configure_cert(context)
        return context


def connect(port, context):
    link = socket.create_connection(("127.0.0.1", port), 60)
    return context.wrap_socket(link, server_hostname="127.0.0.1") if context else link


def answers(link, question, answer):
    with suppress(OSError):
        link.sendall(question)
        return link.recv(65536).startswith(answer)
    return False


def shown(port, context):
    """None while the broker restarts."""
    with suppress(OSError), connect(port, context) as link:
        return link.getpeercert(binary_form=True)
    return None


class TlsService(Service):
    def get(self, path):
        secure = urllib.request.HTTPSHandler(context=self.context)
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), secure)
        with opener.open(f"https://127.0.0.1:{self.http_port}/{path}", timeout=60) as reply:
            return reply.read().decode()


@pytest.mark.slow
def test_every_server_wants_a_clients_certificate_and_renews_its_own(tmp_path, monkeypatch):
    certificates = Certificates(tmp_path)
    trusted, keys = certificates.client(certificates.clients), ""
    for name, path in certificates.files.items():
        keys += f'{name} = "{path.name}"\n'
    ports = {"iec104": free_port(), "c37118_output": free_port()}
    tables = "".join(f'[{name}]\nlisten = "127.0.0.1:{port}"\n{keys}' for name, port in ports.items())
    with Pmu() as pmu, ExitStack() as stack:
        service = TlsService(tmp_path, [pmu], settings=f"{tables}[http]\n{keys}")
        service.configuration.write_text(service.configuration.read_text() + keys)
        service.context = trusted
        stack.enter_context(service)
        ports |= {"http": service.http_port, "broker": service.broker_port}

        for name, port in ports.items():
            for context in (None, certificates.client(None), certificates.client(trustme.CA())):
                with connect(port, context) as link:
                    link.settimeout(2)  # a server may also wait for the rest of what it takes for a handshake
                    assert not answers(link, *GREETINGS[name]), name
        with socket.socket(type=socket.SOCK_DGRAM) as udp:
            udp.bind(("127.0.0.1", ports["c37118_output"]))  # nothing listens there in the clear

        links = {name: stack.enter_context(connect(port, trusted)) for name, port in ports.items()}
        assert all(answers(link, *GREETINGS[name]) for name, link in links.items())
        service.process.send_signal(signal.SIGHUP)
        wait_for(lambda: "is reloaded" in service.log)
        assert answers(links.pop("broker"), *MQTT_PING)  # only a new certificate restarts it
        certificates.issue()
        service.process.send_signal(signal.SIGHUP)
        wait_for(lambda: all(shown(port, trusted) == certificates.der for port in ports.values()))
        wait_for(lambda: service.log.count("is reloaded") == service.log.count("Publishing to") == 2)
        assert all(answers(link, *GREETINGS[name]) for name, link in links.items())

        certificates.files["key_file"].write_text("half a renewal")
        service.process.send_signal(signal.SIGHUP)
        wait_for(lambda: service.metric("reload_failed") == 1)
        assert all(shown(port, trusted) == certificates.der for port in ports.values())
        assert service.log.count("is not renewed") == 4 and service.get("readyz") == "ready\n"
        assert service.log.count("started again") == 1 and "Traceback" not in service.log

        certificates.servers.cert_pem.write_to_path(tmp_path / "servers.pem")
        certificates.clients.issue_cert("desk").private_key_and_cert_chain_pem.write_to_path(
            tmp_path / "desk.pem"
        )
        listing = "incident", "list", "--url", f"https://127.0.0.1:{service.http_port}/"
        assert "SSL_CERT_FILE" in modewatch(*listing).err
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "servers.pem"))
        monkeypatch.setenv("MODEWATCH_CLIENT_PEM", str(tmp_path / "desk.pem"))
        assert modewatch(*listing).status == 0
    trail = modewatch("audit", "--storage", service.storage, "--jsonl").out.splitlines()
    assert [json.loads(line)["event"] for line in trail] == ["reloaded", "reloaded", "reload_refused"]


@pytest.mark.parametrize("system_path", [nats_program.SYSTEM_PATH, "/nowhere"], ids=["system", "wheel"])
async def test_a_lasting_session_outlives_the_brokers_renewal(tmp_path, monkeypatch, system_path):
    monkeypatch.setattr(nats_program, "SYSTEM_PATH", system_path)
    certificates, port = Certificates(tmp_path), free_port()
    settings, trusted = TlsSettings(**certificates.files), certificates.client(certificates.clients)
    embedded = EmbeddedBroker("127.0.0.1", port, tmp_path / "store", certificate=BrokerCertificate(settings))
    lasting = {"tls_context": trusted, "identifier": "ems", "clean_session": False}
    async with embedded.running(), supervised(embedded, lambda: True):
        async with aiomqtt.Client("127.0.0.1", port, **lasting) as subscriber:
            await subscriber.subscribe("modewatch/v1/#", qos=1)
        certificates.issue()
        embedded.renew(BrokerCertificate(settings))
        await until(lambda: shown(port, trusted) == certificates.der)
        async with embedded.link.connect() as monitor:
            await monitor.publish("modewatch/v1/a/status", "after", qos=1)
        async with aiomqtt.Client("127.0.0.1", port, **lasting) as subscriber, asyncio.timeout(60):
            assert (await anext(subscriber.messages)).payload == b"after"


def test_a_renewal_also_changes_which_clients_are_trusted(tmp_path):
    certificates, successor = Certificates(tmp_path), trustme.CA()
    keys = "".join(f'{name} = "{file.name}"\n' for name, file in certificates.files.items())
    with Served(tmp_path, f'[iec104]\nlisten = "127.0.0.1:0"\n{keys}') as served:
        successor.cert_pem.write_to_path(certificates.files["client_ca_file"])
        server_context(TlsSettings(**certificates.files), "iec104")
        for authority in (certificates.clients, successor):
            with connect(served.port, certificates.client(authority)) as link:
                assert answers(link, *GREETINGS["iec104"]) == (authority is successor)


def test_a_certificate_with_which_the_monitor_would_shut_itself_out_is_refused(tmp_path):
    certificates = Certificates(tmp_path)
    certificates.issue(not_after=datetime(2020, 1, 1, tzinfo=UTC))
    with pytest.raises(InputError, match=r"its own broker as a client.*expired"):
        BrokerCertificate(TlsSettings(**certificates.files))


@pytest.mark.parametrize("table", GREETINGS)
def test_plain_listening_beyond_loopback_is_valid_with_a_warning(tmp_path, table):
    path, certificates = tmp_path / "grid.toml", Certificates(tmp_path)
    keys = "".join(f'{name} = "{file.name}"\n' for name, file in certificates.files.items())
    for host, more, is_warned in (("0.0.0.0", "", True), ("[::1]", "", False), ("0.0.0.0", keys, False)):
        path.write_text(f'[{table}]\nlisten = "{host}:1"\n{more}')
        status, _, warnings = modewatch("check", path)
        assert (status, f"{table} listens on {host}:1 without TLS" in warnings) == (0, is_warned)
