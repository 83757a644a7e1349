"""URLs of sources and brokers. No message made here holds a secret."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import NoReturn
from urllib.parse import unquote

from modewatch.model.errors import InputError

PORTS = {"tcp": 4712, "tls": 4712, "udp": 4713, "udp-listen": 4713, "mqtt": 1883, "mqtts": 8883, "sttp": 7165}
EXAMPLE = "tcp://host:4712?id=7 or mqtt://host:1883/pmu/#"

# Not urlsplit: `#` is MQTT's wildcard here, and starts no fragment.
_URL = re.compile(
    r"(?P<scheme>[\w+-]+)://(?:(?P<user>[^:/?]*?)(?::(?P<password>[^/?]*))?@)?"
    r"(?P<host>\[[\w:.%]+\]|[\w.-]+)(?::(?P<port>\d+))?(?:/(?P<path>[^?]*))?(?:\?(?P<query>.*))?"
)
_SECRET_OPTION = re.compile(r"([?&][^=&]*(?:pass|pw|token|secret|key)[^=&]*=).*", re.IGNORECASE | re.DOTALL)


def without_secrets(url: str) -> str:
    """Takes out all up to the last `@`, so that a mistyped URL gives nothing away either.

    >>> without_secrets("mqtt://anna:p/w@rd@host/pmu/#")
    'mqtt://host/pmu/#'
    """
    url = _SECRET_OPTION.sub(r"\1…", url.strip())
    return re.sub(r"^([\w+-]+://)?.*@", r"\1", url, flags=re.DOTALL)


@dataclass(frozen=True, repr=False)
class Url:
    shown: str
    scheme: str
    host: str
    port: int
    path: str
    options: dict[str, str]
    username: str | None
    password: str | None

    @classmethod
    def parse(cls, text: str) -> "Url":
        shown = without_secrets(text)
        parts = _URL.fullmatch(text.strip())
        if parts is None or "@" in f"{parts['path']}{parts['query']}":
            remedy = "Write / ? and @ in a password or topic as %2F %3F and %40" if "@" in text else ""
            raise InputError(f"{shown!r} is not a URL like {EXAMPLE}. {remedy or 'Write it in that form'}")
        scheme = parts["scheme"].lower()
        pairs = [pair.partition("=") for pair in (parts["query"] or "").split("&") if pair]
        url = cls(
            shown,
            scheme,
            parts["host"].strip("[]"),
            int((parts["port"] or "")[:9] or PORTS.get(scheme, 0)),
            unquote(parts["path"] or ""),
            {name.lower(): unquote(value) for name, _, value in pairs},
            parts["user"] and unquote(parts["user"]),
            parts["password"] and unquote(parts["password"]),
        )
        if scheme not in PORTS:
            url.refuse(f"the scheme {scheme} is unknown. Use one of {', '.join(PORTS)}")
        if not 0 < url.port <= 0xFFFF:
            url.refuse("there is no such port. Give one from 1 to 65535")
        if len(url.options) < len(pairs):
            url.refuse("an option is given twice. Keep one")
        try:
            url.host.encode("idna")
        except UnicodeError:
            url.refuse("the host's name has an empty or overlong part. Check its dots")
        return url

    def refuse(self, why: str) -> NoReturn:
        raise InputError(f"{self.shown}: {why}")

    def allow(self, options: Collection[str]) -> None:
        if not set(self.options) <= set(options):
            self.refuse(f"it has an unknown option. {self.scheme} takes {', '.join(options) or 'none'}")

    def number(self, name: str, text: str, allowed: range) -> int:
        if not (text.isascii() and text.isdecimal() and len(text) < 9 and int(text) in allowed):
            self.refuse(f"{name} is {text!r}. Give a whole number from {allowed[0]} to {allowed[-1]}")
        return int(text)

    def address(self, name: str, text: str) -> IPv4Address | IPv6Address:
        try:
            return ip_address(text.strip("[]"))
        except ValueError:
            self.refuse(f"{name} is {text!r}. Give an IP address")
