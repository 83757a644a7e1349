"""Who may connect to an output that is a server."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from ipaddress import ip_address

from modewatch.model.errors import InputError
from modewatch.model.output_health import OutputHealth
from modewatch.model.settings.protocols import ServerSettings

log = logging.getLogger(__name__)

MAX_PEERS = 32
LOG_EVERY_S = 60.0  # for each kind of fault, so that a peer that keeps trying cannot fill the log


class PeerGate:
    """Admits the listed peers, and counts and logs what any peer does wrong."""

    def __init__(self, settings: ServerSettings, health: OutputHealth) -> None:
        self._settings, self._health = settings, health
        self._logged_s: dict[str, float] = {}

    def is_listed(self, host: str) -> bool:
        address = ip_address(host)
        address = getattr(address, "ipv4_mapped", None) or address
        if address.is_loopback or any(address in network for network in self._settings.peers):
            return True
        self.fault("unlisted", f"{host} is turned away. If it is one of yours, add it to peers")
        return False

    def has_room(self, host: str, connected: int) -> bool:
        if connected >= MAX_PEERS:
            self.fault("crowded", f"{host} is turned away, as {MAX_PEERS} peers are connected")
        return connected < MAX_PEERS

    def fault(self, kind: str, text: str) -> None:
        self._health.faults[kind] += 1
        if (now_s := time.monotonic()) - self._logged_s.get(kind, -LOG_EVERY_S) >= LOG_EVERY_S:
            self._logged_s[kind] = now_s
            log.warning("%s: %s.", self._health.name, text)

    @contextmanager
    def opening(self) -> Iterator[None]:
        """Explains a failure to listen."""
        try:
            yield
        except (OSError, UnicodeError) as error:
            name, cause = self._health.name, getattr(error, "strerror", None) or error
            raise InputError(
                f"{name} cannot listen on {self._settings.listen}: {cause}. Choose another {name}.listen."
            ) from None

    def listening(self, host: str, port: int) -> None:
        self._health.address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        log.info("%s listens on %s.", self._health.name, self._health.address)
