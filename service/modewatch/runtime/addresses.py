"""Where the service's own servers listen."""

import logging
import socket
from errno import EADDRINUSE

from modewatch.model.errors import InputError
from modewatch.model.settings.service import BrokerSettings, HttpSettings, split_address

log = logging.getLogger(__name__)


def listening_address(settings: BrokerSettings | HttpSettings, purpose: str) -> tuple[str, int]:
    """A host and a port that is free. A default port that is taken is replaced, and a chosen one refused."""
    host, port = split_address(settings.listen)
    try:
        return host, _try_port(host, port)
    except (OSError, UnicodeError) as error:
        if "listen" in settings.model_fields_set or getattr(error, "errno", None) != EADDRINUSE:
            key = "--http or http.listen" if isinstance(settings, HttpSettings) else "broker.listen"
            cause = str(getattr(error, "strerror", None) or error).partition(" (")[0]
            raise InputError(
                f"{purpose} cannot listen on {settings.listen}: {cause}. Choose another address with {key}."
            ) from None
    free_port = _try_port(host, 0)
    log.warning("Port %d is taken, so %s listens on port %d.", port, purpose, free_port)
    return host, free_port


def _try_port(host: str, port: int) -> int:
    family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
    with socket.create_server(address, family=family) as probe:
        return int(probe.getsockname()[1])


def reachable(host: str, port: int) -> str:
    """HOST:PORT at which this process reaches a server of its own."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
