"""From a URL to an open outlet."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Protocol
from urllib.parse import SplitResult, parse_qsl, urlsplit

from pydantic import ValidationError

from modewatch.ingress.mqtt_link import MqttLink
from modewatch.ingress.urls import PORTS, without_secrets
from modewatch.model.errors import InputError
from modewatch.model.settings.source import Credentials
from modewatch_sim.serving.damage import Damage
from modewatch_sim.serving.device import FORMATS, Device
from modewatch_sim.serving.mqtt import JsonOutlet, RawOutlet
from modewatch_sim.serving.outlet import Outlet
from modewatch_sim.serving.tcp import TcpOutlet, server_tls
from modewatch_sim.serving.udp import CommandedOutlet, SpontaneousOutlet

_EXAMPLE = "write it like tcp://127.0.0.1:4712?id=7&format=float-polar"
_TLS, _LOGIN = ("cert_file", "key_file", "ca_file"), ("username", "password_file")
_MORE_OPTIONS = {"tls": _TLS, "mqtt": _LOGIN, "mqtts": _LOGIN + _TLS}


class Measured(Protocol):
    """What a device must know of the grid behind it."""

    channels: tuple[str, ...]
    rate_hz: float
    nominal_hz: float


@asynccontextmanager
async def serve(
    measured: Measured, url: str = "tcp://127.0.0.1:0", damage: Damage | None = None
) -> AsyncIterator[Outlet]:
    """The URL is the one that a client would take as its source. Port 0 takes any free one."""
    parts, port, id_code, format, credentials = _parse(url)
    device = Device(
        measured.channels,
        measured.rate_hz,
        measured.nominal_hz,
        id_code=id_code,
        format=FORMATS.get(format, FORMATS["float-polar"]),
    )
    outlet = _outlet(parts, format, credentials, device, damage or Damage())
    async with AsyncExitStack() as stack:
        try:
            await stack.enter_async_context(outlet.open(parts.hostname or "", port))
        except OSError as error:
            raise InputError(f"cannot serve at {url}: {error.strerror}. Take another address") from None
        yield outlet


def _outlet(
    parts: SplitResult, format: str, credentials: Credentials, device: Device, damage: Damage
) -> Outlet:
    match parts.scheme:
        case "tcp" | "tls":
            return TcpOutlet(device, damage, server_tls(credentials) if parts.scheme == "tls" else None)
        case "udp":
            return CommandedOutlet(device, damage)
        case "udp-listen":
            return SpontaneousOutlet(device, damage)
    link = MqttLink(parts._replace(query="").geturl(), credentials)
    return (JsonOutlet if format == "json" else RawOutlet)(device, damage, link)


def _parse(url: str) -> tuple[SplitResult, int, int, str, Credentials]:
    """The parts, the port, the IDCODE, the format and the credentials."""
    if "@" in url:
        raise InputError(
            "take the login out of the URL: for MQTT, end it with ?username=NAME&password_file=PATH"
        )
    refusal = f"cannot serve at {without_secrets(url)}"
    try:
        parts = urlsplit(url)
        port = parts.port
    except ValueError as error:
        raise InputError(f"{refusal}: {error}; {_EXAMPLE}") from None
    options = dict(parse_qsl(parts.query, keep_blank_values=True))
    id_code, format = options.pop("id", "1"), options.pop("format", "float-polar")
    is_mqtt, more = parts.scheme.startswith("mqtt"), _MORE_OPTIONS.get(parts.scheme, ())
    formats = [*FORMATS, *["json"] * is_mqtt]
    for is_wrong, remedy in (
        (parts.scheme not in PORTS, f"the schemes are {', '.join(PORTS)}; {_EXAMPLE}"),
        (not parts.hostname, f"it has no host; {_EXAMPLE}"),
        (not set(options) <= set(more), f"its options are {', '.join(['id', 'format', *more])}"),
        (not (id_code.isdecimal() and 0 < int(id_code[:9]) < 0xFFFF), "id must be from 1 to 65534"),
        (format not in formats, f"the formats are {', '.join(formats)}"),
        (is_mqtt and (not parts.path[1:] or bool({"+", "#"} & set(url))), "name one topic, such as /pmu/sim"),
        (parts.scheme == "udp-listen" and port == 0, "give the port at which the client listens"),
    ):
        if is_wrong:
            raise InputError(f"{refusal}: {remedy}")
    try:
        credentials = Credentials.model_validate(options)
    except ValidationError as error:
        raise InputError(f"{refusal}: {error.errors()[0]['msg'].removeprefix('Value error, ')}") from None
    return parts, PORTS[parts.scheme] if port is None else port, int(id_code), format, credentials
