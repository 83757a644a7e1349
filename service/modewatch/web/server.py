"""The HTTP server: the page, the API, metrics and probes."""

import asyncio
import logging
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from functools import partial
from pathlib import Path

from aiohttp import web
from prometheus_client import CollectorRegistry, generate_latest

from modewatch.egress.tls import server_context
from modewatch.model.errors import InputError
from modewatch.model.service_status import ServiceStatus
from modewatch.model.settings import Settings
from modewatch.storage.incident_history import IncidentHistory
from modewatch.web import guards
from modewatch.web.access import Access
from modewatch.web.actions import ActionRoutes, Submit
from modewatch.web.api import HistoryReader, MessageRoutes
from modewatch.web.charts import Charts
from modewatch.web.feed import PageFeed, delivery_problem
from modewatch.web.story.routes import StoryRoutes
from modewatch.web.zone_guard import ZoneGuard

log = logging.getLogger(__name__)
log.addFilter(guards.is_not_a_malformed_request)

STATIC = Path(__file__).with_name("static")
# Stated here because a host's own table may be wrong, and a browser runs no module of another type.
MEDIA_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
LARGEST_POST_BYTES = 32 * 1024
METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"  # which every release of Prometheus reads


@asynccontextmanager
async def serve(
    service: ServiceStatus,
    metrics: CollectorRegistry,
    settings: Settings,
    submit: Submit,
    *,
    host: str,
    port: int,
    token: str | None = None,
) -> AsyncIterator[str]:
    """Serves for as long as the block lasts, and gives the page's address."""
    history, reader = IncidentHistory(settings.storage.folder), HistoryReader()
    access = Access(settings, token, ZoneGuard(service, history, reader))
    charts = Charts(service, settings.storage.folder)
    feed = PageFeed(service, settings.zones, settings.stations, charts)
    story = StoryRoutes(history, reader, feed.places, settings.zones)
    app = web.Application(middlewares=[guards.send_in_time, access.guard], client_max_size=LARGEST_POST_BYTES)
    app.on_response_prepare.append(guards.add_security_headers)
    app.on_shutdown.append(story.close)
    app.add_routes([*_page(), *_operations(service, metrics), *feed.routes(), *story.routes()])
    app.add_routes(MessageRoutes(service, history, reader).routes())
    app.add_routes(ActionRoutes(service, history, reader, access, submit).routes())
    app.add_routes(access.routes())
    runner = web.AppRunner(
        app,
        logger=log,
        access_log=None,
        handler_cancellation=True,
        keepalive_timeout=guards.IDLE_S,
        shutdown_timeout=0.5,
    )
    await runner.setup()
    charting = asyncio.create_task(charts.run())
    try:
        tls = server_context(settings.http, "http")
        with closing(await _listen(runner, host, port, tls)) as listener:
            scheme, bound_port = "https" if tls else "http", listener.sockets[0].getsockname()[1]
            yield f"{scheme}://[{host}]:{bound_port}/" if ":" in host else f"{scheme}://{host}:{bound_port}/"
    finally:
        charting.cancel()
        await runner.cleanup()
        await charts.save()


async def _listen(runner: web.AppRunner, host: str, port: int, tls: ssl.SSLContext | None) -> asyncio.Server:
    loop, handshake_s = asyncio.get_running_loop(), guards.HANDSHAKE_S if tls else None
    try:
        return await loop.create_server(
            partial(guards.admit, runner), host, port, ssl=tls, ssl_handshake_timeout=handshake_s
        )
    except OSError as error:
        raise InputError(
            f"cannot serve HTTP on {host}:{port}: {error.strerror or error}. "
            "Choose another address with --http or http.listen."
        ) from None


def _page() -> list[web.RouteDef]:
    def route(address: str, path: Path) -> web.RouteDef:
        body = path.read_bytes()

        async def send(_: web.Request) -> web.Response:
            media_type = MEDIA_TYPES.get(path.suffix, "text/plain")
            return web.Response(body=body, content_type=media_type, charset="utf-8")

        return web.get(address, send)

    files = [path for path in STATIC.rglob("*") if path.is_file()]
    assets = [route(f"/static/{path.relative_to(STATIC).as_posix()}", path) for path in files]
    return [route("/", STATIC / "index.html"), *assets]


def _operations(service: ServiceStatus, metrics: CollectorRegistry) -> list[web.RouteDef]:
    async def scrape(_: web.Request) -> web.Response:
        return web.Response(body=generate_latest(metrics), headers={"Content-Type": METRICS_TYPE})

    async def healthy(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def ready(_: web.Request) -> web.Response:
        if not service.ready:
            return web.Response(text="starting\n", status=503)
        if problem := delivery_problem(service):
            return web.Response(text=f"alarms do not reach the bus: {problem}\n", status=503)
        return web.Response(text="ready\n")

    return [web.get("/metrics", scrape), web.get("/healthz", healthy), web.get("/readyz", ready)]
