"""From a URL to an open outlet."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Protocol
from urllib.parse import SplitResult, parse_qsl, urlsplit

from modewatch.model.errors import InputError
from modewatch_sim.serving.damage import Damage
from modewatch_sim.serving.device import FORMATS, Device
from modewatch_sim.serving.mqtt import JsonOutlet, RawOutlet
from modewatch_sim.serving.outlet import Outlet
from modewatch_sim.serving.tcp import TcpOutlet
from modewatch_sim.serving.udp import CommandedOutlet, SpontaneousOutlet

_PORTS = {"tcp": 4712, "udp": 4713, "udp-listen": 4713, "mqtt": 1883}
_EXAMPLE = "write it like tcp://127.0.0.1:4712?id=7&format=float-polar"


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
    parts, port, id_code, format = _parse(url)
    device = Device(
        measured.channels,
        measured.rate_hz,
        measured.nominal_hz,
        id_code=id_code,
        format=FORMATS.get(format, FORMATS["float-polar"]),
    )
    outlet: Outlet
    if parts.scheme == "mqtt":
        outlet = (JsonOutlet if format == "json" else RawOutlet)(device, damage or Damage(), parts.path[1:])
    else:
        kind = {"tcp": TcpOutlet, "udp": CommandedOutlet, "udp-listen": SpontaneousOutlet}[parts.scheme]
        outlet = kind(device, damage or Damage())  # type: ignore[abstract]
    async with AsyncExitStack() as stack:
        try:
            await stack.enter_async_context(outlet.open(parts.hostname or "", port))
        except OSError as error:
            raise InputError(f"cannot serve at {url}: {error.strerror}. Take another address") from None
        yield outlet


def _parse(url: str) -> tuple[SplitResult, int, int, str]:
    """The parts, the port, the IDCODE and the format."""
    if "@" in url:
        raise InputError("the simulator does not log in anywhere: take the user and password out of the URL")
    try:
        parts = urlsplit(url)
        port = parts.port
    except ValueError as error:
        raise InputError(f"cannot serve at {url}: {error}; {_EXAMPLE}") from None
    options = dict(parse_qsl(parts.query, keep_blank_values=True))
    id_code, format = options.pop("id", "1"), options.pop("format", "float-polar")
    is_mqtt = parts.scheme == "mqtt"
    formats = [*FORMATS, *["json"] * is_mqtt]
    for is_wrong, remedy in (
        (parts.scheme not in _PORTS, f"the schemes are {', '.join(_PORTS)}; {_EXAMPLE}"),
        (not parts.hostname, f"it has no host; {_EXAMPLE}"),
        (bool(options), f"the options are id and format; {_EXAMPLE}"),
        (not (id_code.isdecimal() and 0 < int(id_code) < 0xFFFF), "id must be from 1 to 65534"),
        (format not in formats, f"the formats are {', '.join(formats)}"),
        (is_mqtt and (not parts.path[1:] or bool({"+", "#"} & set(url))), "name one topic, such as /pmu/sim"),
    ):
        if is_wrong:
            raise InputError(f"cannot serve at {url}: {remedy}")
    return parts, _PORTS[parts.scheme] if port is None else port, int(id_code), format
