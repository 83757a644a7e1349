"""Simulated PMUs, the embedded broker and the service, together on loopback."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from tempfile import TemporaryDirectory

from modewatch.egress.board import Board, ZoneView
from modewatch.model.messages import Message
from modewatch.model.settings import Settings
from modewatch.model.settings.zone import ZoneSettings
from modewatch.runtime import service
from modewatch_sim.serving.outlet import Outlet
from modewatch_sim.serving.serve import Measured, serve

ANY_PORT = "127.0.0.1:0"


@dataclass(frozen=True)
class Rig:
    outlet: Outlet
    board: Board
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
) -> AsyncIterator[Rig]:
    """Leaves no file behind. The broker keeps off MQTT's usual port, where its alarms could be believed."""
    with TemporaryDirectory(prefix="modewatch-") as folder:
        async with serve(measured) as outlet:
            settings = {
                "sources": [{"url": outlet.url}],
                "zones": {"default": zone or ZoneSettings()},
                "broker": {"listen": ANY_PORT},
                "http": {"listen": http} if http else {},
                "storage": {"folder": folder},
            }
            async with service.serve(Settings.model_validate(settings), on_message=on_message) as running:
                yield Rig(outlet, running.board, running.broker_url, running.http_url)
