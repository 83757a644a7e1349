"""What keeps the server safe to leave running: browser policy, and limits on clients."""

import asyncio
import logging

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

MAX_CONNECTIONS = 64
SEND_S = 10.0
HANDSHAKE_S = 10.0
IDLE_S = 75.0

SECURITY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "Server": "modewatch",
}


def admit(runner: web.AppRunner) -> web.RequestHandler:
    """A new connection's handler. At the limit the oldest goes, so idle clients cannot lock out a probe."""
    assert runner.server
    transports = (handler.transport for handler in runner.server.connections)
    alive = [transport for transport in transports if transport and not transport.is_closing()]
    for transport in alive[: max(0, len(alive) + 1 - MAX_CONNECTIONS)]:
        transport.abort()
    return runner.server()


@web.middleware
async def send_in_time(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Cuts off a client that does not take its answer, which would otherwise stay in memory."""
    response = await handler(request)
    try:
        async with asyncio.timeout(SEND_S):
            await response.prepare(request)
            await response.write_eof()
    except (TimeoutError, ConnectionError):
        cut_off(request)
    return response


def cut_off(request: web.Request) -> None:
    if request.transport:
        request.transport.abort()


async def add_security_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(SECURITY_HEADERS)


def is_not_a_malformed_request(record: logging.LogRecord) -> bool:
    """aiohttp logs the line that it could not parse, and that line may hold the token."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
