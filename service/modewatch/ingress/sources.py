"""Which kind of source a URL names."""

from collections.abc import Callable

from modewatch.ingress.commanded import CommandedSource
from modewatch.ingress.mqtt import MqttSource
from modewatch.ingress.source import Source
from modewatch.ingress.sttp.source import SttpSource
from modewatch.ingress.udp import ListeningSource
from modewatch.ingress.urls import Url
from modewatch.model.settings.source import SourceSettings

KINDS: dict[str, Callable[[SourceSettings, Url], Source]] = {
    "tcp": CommandedSource,
    "tls": CommandedSource,
    "udp": CommandedSource,
    "udp-listen": ListeningSource,
    "mqtt": MqttSource,
    "mqtts": MqttSource,
    "sttp": SttpSource,
}


def open_source(settings: SourceSettings) -> Source:
    """Checks the URL and reads the secrets, or raises `InputError`. Only `run` touches the network."""
    url = Url.parse(settings.url)
    if KINDS[url.scheme] in (CommandedSource, ListeningSource):
        if url.path:
            url.refuse("C37.118 has no path. Options go after a question mark, as in ?id=7")
        if url.username or url.password or settings.username or settings.password or settings.password_file:
            url.refuse("C37.118 has no login. Leave out username and password, or use tls with a cert_file")
    return KINDS[url.scheme](settings, url)
