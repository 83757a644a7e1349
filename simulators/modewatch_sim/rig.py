"""Simulated PMUs, the embedded broker and the service, together on loopback."""

from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass
from tempfile import TemporaryDirectory

from modewatch.model.messages import Message
from modewatch.model.service_status import ServiceStatus, ZoneView
from modewatch.model.settings import Settings
from modewatch.model.settings.zone import ZoneSettings
from modewatch.runtime import service
from modewatch_sim.serving.outlet import Outlet
from modewatch_sim.serving.serve import Measured, serve

ANY_PORT = "127.0.0.1:0"


@dataclass(frozen=True)
class Rig:
    outlet: Outlet
    board: ServiceStatus
    broker_url: str
    http_url: str

    @property
    def view(self) -> ZoneView:
        return self.board.zones["default"]


@asynccontextmanager
async def start_rig(
    measured: Measured,
    zone: ZoneSettings | None = None,
    *,
    http: str | None = ANY_PORT,
    on_message: Callable[[Message], None] = lambda message: None,
    settings: Mapping[str, object] | None = None,
) -> AsyncIterator[Rig]:
    """Leaves no file behind. The broker keeps off MQTT's usual port, where its alarms could be believed.

    `settings` are further tables of the configuration, or further keys for the rig's own tables.
    """
    with TemporaryDirectory(prefix="modewatch-") as folder:
        async with serve(measured) as outlet:
            tables: dict[str, object] = {
                "sources": [{"url": outlet.url}],
                "zones": {"default": zone or ZoneSettings()},
                "broker": {"listen": ANY_PORT},
                "http": {"listen": http} if http else {},
                "storage": {"folder": folder},
            }
            for name, given in (settings or {}).items():
                own = tables.get(name)
                tables[name] = own | given if isinstance(own, dict) and isinstance(given, dict) else given
            async with service.serve(Settings.model_validate(tables), on_message=on_message) as running:
                yield Rig(outlet, running.status, running.broker_url, running.http_url)
