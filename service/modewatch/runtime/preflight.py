"""All that can be checked of the settings without the network: URLs, secrets and certificates."""

import socket
import ssl
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec

from modewatch.egress.tls import server_context
from modewatch.estimators.methods import RINGDOWN
from modewatch.estimators.own import check_installed
from modewatch.ingress.mqtt_link import MqttLink
from modewatch.ingress.security import load_authorities, read_password, read_secret, tls_context
from modewatch.ingress.source import Source
from modewatch.ingress.sources import open_source
from modewatch.ingress.urls import Url
from modewatch.model.errors import InputError
from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings import Settings
from modewatch.model.settings.oidc import OidcSettings
from modewatch.model.settings.service import BrokerSettings, ClusterSettings
from modewatch.runtime.broker_access import BrokerCertificate
from modewatch.runtime.further_outputs import configured_outputs

SHORTEST_SECRET = 16


@dataclass(frozen=True)
class Checked:
    """What the settings stand for, read and ready to use."""

    instance: str
    sources: list[Source]
    broker: MqttLink | None
    """None for the embedded one."""
    token: str | None
    cluster_password: str | None
    cluster_tls: ssl.SSLContext | None


def preflight(settings: Settings) -> Checked:
    sources = []
    for index, source in enumerate(settings.sources):
        with _at(f"sources[{index}]"):
            sources.append(open_source(source))
    for url, count in Counter(source.health.url for source in sources).items():
        if count > 1:
            raise InputError(f"the source {url} is named {count} times. Keep one.")
    for name, zone in settings.zones.items():
        if zone.ringdown_method not in RINGDOWN:
            raise InputError(f"zones.{name}.ringdown_method: it is unknown. Use {', '.join(RINGDOWN)}.")
        for estimator in zone.own_estimators:
            with _at(f"zones.{name}.own_estimators"):
                check_installed(estimator)
    with _at("broker"):
        broker = _broker(settings.broker)
    if broker is None and settings.broker.cert_file:
        BrokerCertificate(settings.broker)
    server_context(settings.http, "http")
    with _at("http.token_file"):
        token = read_secret(settings.http.token, settings.http.token_file, "token")
    with _at("oidc"):
        _check_sign_on(settings.oidc)
    configured_outputs(settings, ServiceStatus(settings.zones))
    folder_code = zlib.crc32(bytes(settings.storage.folder.resolve()))
    instance = settings.instance or f"{socket.gethostname()[:50]}-{folder_code:08x}"
    with _at("cluster"):
        return Checked(instance, sources, broker, token, *_cluster(settings.cluster))


def _cluster(settings: ClusterSettings) -> tuple[str | None, ssl.SSLContext | None]:
    if not settings.servers:
        return None, None
    password = read_password(settings)
    if bool(settings.username) != bool(password):
        raise InputError("a login for NATS needs both username and password. Set both.")
    scheme = "tls" if settings.tls or settings.ca_file or settings.cert_file else "tcp"
    urls = [Url.parse(f"{scheme}://{server}") for server in settings.servers]
    return password, tls_context(urls[0], settings)


def _broker(settings: BrokerSettings) -> MqttLink | None:
    if settings.url is None:
        if settings.ca_file:
            raise InputError("ca_file is for a broker that url names. To check clients, set client_ca_file.")
        if bool(settings.username) != bool(read_password(settings)):
            raise InputError("a login for the embedded broker needs both username and password. Set both.")
        return None
    if settings.client_ca_file:
        raise InputError("client_ca_file is for the embedded broker, but url names another. Take one out.")
    link = MqttLink(settings.url, settings)
    if link.topic:
        raise InputError(f"{link.url} has a topic, but the topics are fixed. End it after the port.")
    return link


def _check_sign_on(settings: OidcSettings) -> None:
    if not settings.issuer:
        return
    if not (find_spec("authlib") and find_spec("requests")):
        raise InputError("its library is missing. Install modewatch with the extra [sso].")
    if (
        len(read_secret(settings.client_secret, settings.client_secret_file, "secret") or "")
        < SHORTEST_SECRET
    ):
        raise InputError(
            f"the client's secret signs sessions, so it needs {SHORTEST_SECRET} characters or more."
        )
    if settings.ca_file:
        load_authorities(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), settings.ca_file, "ca_file")


@contextmanager
def _at(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
