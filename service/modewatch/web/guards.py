"""What keeps the server safe to leave running: the token, browser policy, and limits on clients."""

import asyncio
import base64
import hashlib
import hmac
import logging

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler, Middleware

MAX_CONNECTIONS = 64
SEND_S = 10.0
IDLE_S = 75.0

PROBES = ("/healthz", "/readyz")
SECURITY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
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
        if request.transport:
            request.transport.abort()
    return response


def token_check(token: str) -> Middleware:
    """Programs send the token as a bearer's. A browser asks for it as a password, with any user name."""
    expected = hashlib.sha256(token.encode()).digest()

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        # Digests are equally long, so the time taken does not tell the token's length either.
        given = hashlib.sha256(_credential(request.headers.get("Authorization", ""))).digest()
        if request.path in PROBES or hmac.compare_digest(given, expected):
            return await handler(request)
        return web.json_response(
            {"error": "send the token as 'Authorization: Bearer TOKEN', or as the password of any user"},
            status=401,
            headers={"WWW-Authenticate": 'Basic realm="modewatch", charset="UTF-8"'},
        )

    return check


def _credential(authorization: str) -> bytes:
    scheme, _, value = authorization.encode(errors="surrogateescape").partition(b" ")
    if scheme.lower() != b"basic":
        return value.strip() if scheme.lower() == b"bearer" else b""
    try:
        return base64.b64decode(value).partition(b":")[2]
    except ValueError:
        return b""


async def add_security_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(SECURITY_HEADERS)


def is_not_a_malformed_request(record: logging.LogRecord) -> bool:
    """aiohttp logs the line that it could not parse, and that line may hold the token."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
