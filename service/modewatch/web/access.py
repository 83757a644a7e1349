"""Who is asking. The token lets anyone read, and only an operator's own credentials let anyone act."""

import asyncio
import base64
import hashlib
import hmac
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from modewatch.model.errors import InputError
from modewatch.operators.credentials import Operators
from modewatch.storage.background import give_way
from modewatch.web.api import as_json, refusal

PROBES = ("/healthz", "/readyz")
MOST_WAITING = 8  # passwords to be checked; each takes a fifth of a second, which also slows guessing
REMEMBERED_LOGINS = 100
NO_OPERATORS = "this monitor has no operators yet. Add one on its host, with `modewatch operator add NAME`"


class Credential(NamedTuple):
    """From the Authorization header. Only Basic has a user."""

    user: str | None
    secret: str

    @classmethod
    def of(cls, request: web.Request) -> "Credential":
        scheme, _, value = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "basic":
            return cls(None, value.strip() if scheme.lower() == "bearer" else "")
        try:
            user, _, password = base64.b64decode(value).decode(errors="surrogateescape").partition(":")
        except ValueError:
            return cls(None, "")
        return cls(user, password)

    @property
    def key(self) -> bytes:
        return _digest(f"{self.user}:{self.secret}")


class Access:
    """Checks passwords on a thread of low priority, and each right one only once."""

    def __init__(self, token: str | None, operators: Operators) -> None:
        self._token_digest = _digest(token) if token else None
        self._operators = operators
        self._thread = ThreadPoolExecutor(1, "passwords", give_way)
        self._waiting = 0
        self._sessions: dict[bytes, str] = {}
        """By the digest of a name and its password."""

    @property
    def guard(self) -> Middleware:
        @web.middleware
        async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
            if request.method == "POST":  # these routes ask for an operator themselves
                _refuse_other_sites(request)
            elif not (request.path in PROBES or await self._may_read(Credential.of(request))):
                reason = "send the token as 'Authorization: Bearer TOKEN', or as the password of any user"
                challenge = {"WWW-Authenticate": 'Basic realm="modewatch", charset="UTF-8"'}
                return web.json_response({"error": reason}, status=401, headers=challenge)
            return await handler(request)

        return check

    async def operator(self, request: web.Request) -> str:
        """The name of the operator who sent this, or else it raises the refusal."""
        return (await self._signed_in(request))[0]

    async def sign_in(self, request: web.Request) -> web.Response:
        self._sessions.pop(Credential.of(request).key, None)  # so that the session has its full length
        name, token = await self._signed_in(request)
        return as_json({"operator": name, "token": token})

    async def _signed_in(self, request: web.Request) -> tuple[str, str]:
        credential = Credential.of(request)
        if session := await self._session(credential):
            return session
        if self._is_token(credential):
            raise refusal(
                web.HTTPForbidden, "the token only lets you read. Act with an operator's name and password"
            )
        if not await asyncio.to_thread(self._has_operators):
            raise refusal(web.HTTPForbidden, NO_OPERATORS)
        # No challenge goes with it, or the browser would ask for the password and then send it unasked.
        raise refusal(
            web.HTTPUnauthorized, "the operator's name or password is wrong, or the session has ended"
        )

    async def _may_read(self, credential: Credential) -> bool:
        return not self._token_digest or self._is_token(credential) or bool(await self._session(credential))

    def _is_token(self, credential: Credential) -> bool:
        # Digests are equally long, so the time taken does not tell the token's length either.
        return hmac.compare_digest(_digest(credential.secret), self._token_digest or b"")

    def _has_operators(self) -> bool:
        try:
            return bool(self._operators.names())
        except InputError as error:
            raise refusal(web.HTTPServiceUnavailable, str(error)) from None

    async def _session(self, credential: Credential) -> tuple[str, str] | None:
        """The operator's name and a session's token."""
        if not credential.secret:
            return None
        token = credential.secret if credential.user is None else self._sessions.get(credential.key)
        try:
            if token and (name := await asyncio.to_thread(self._operators.holder, token)):
                return name, token
            if credential.user is None or not (
                token := await self._check(credential.user, credential.secret)
            ):
                return None
        except InputError:  # an operator is told the cause when they try to act
            return None
        if len(self._sessions) >= REMEMBERED_LOGINS:
            self._sessions.clear()
        self._sessions[credential.key] = token
        return credential.user, token

    async def _check(self, name: str, password: str) -> str | None:
        if self._waiting >= MOST_WAITING:
            raise refusal(
                web.HTTPTooManyRequests, "too many passwords are being checked. Try again in a moment"
            )
        self._waiting += 1
        try:
            return await asyncio.wrap_future(self._thread.submit(self._operators.sign_in, name, password))
        finally:
            self._waiting -= 1


def _digest(secret: str) -> bytes:
    return hashlib.sha256(secret.encode(errors="surrogateescape")).digest()


def _refuse_other_sites(request: web.Request) -> None:
    """A browser may add a password that it remembers to a request that another site's page makes.

    It sends Origin with every POST, and lets another site send JSON only after asking the server, which never
    agrees. So a browser's request that is not JSON, or that says it is from elsewhere, is refused.
    """
    is_foreign = request.headers.get("Sec-Fetch-Site", "same-origin") != "same-origin"
    if is_foreign or ("Origin" in request.headers and request.content_type != "application/json"):
        raise refusal(web.HTTPForbidden, "only the monitor's own page may act through a browser")
