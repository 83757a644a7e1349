"""Who is asking. The token lets anyone read, and only an operator's own credentials let anyone act."""

import asyncio
import shlex
from contextlib import suppress
from typing import TYPE_CHECKING

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from modewatch.ingress.security import read_secret
from modewatch.model.errors import InputError
from modewatch.model.settings import Settings
from modewatch.operators.credentials import Operators, operators_path
from modewatch.operators.sessions import Session, SignedOut
from modewatch.storage.audit import AuditEntry, AuditTrail, Event
from modewatch.web.api import as_json, refusal
from modewatch.web.logins import Credential, Logins
from modewatch.web.roles import Roles
from modewatch.web.zone_guard import ZoneGuard

if TYPE_CHECKING:
    from modewatch.web.single_sign_on import SingleSignOn

PROBES = ("/healthz", "/readyz")
SESSION = "/api/v1/session"
CHALLENGE = {"WWW-Authenticate": 'Basic realm="modewatch", charset="UTF-8"'}


class Access:
    """A session is looked at before any password, so that no amount of guessing can shut out its holder."""

    def __init__(self, settings: Settings, token: str | None, zones: ZoneGuard) -> None:
        self._settings, self._zones = settings, zones
        self._operators = Operators(operators_path(settings))
        self._signed_out, self._audit = (
            SignedOut(settings.storage.folder),
            AuditTrail(settings.storage.folder),
        )
        self._logins = Logins(token, self._operators, self._audit)
        self._sign_on: SingleSignOn | None = None
        if settings.oidc.issuer:
            from modewatch.web import single_sign_on  # its libraries are an extra

            secret = read_secret(settings.oidc.client_secret, settings.oidc.client_secret_file, "secret")
            self._sign_on = single_sign_on.SingleSignOn(
                settings.oidc, secret or "", self._logins, self._audit
            )
        self._anyone_may_read = not (token or self._sign_on)

    def routes(self) -> list[web.RouteDef]:
        own = [web.get(SESSION, self._describe), web.delete(SESSION, self._sign_out)]
        return own + (self._sign_on.routes() if self._sign_on else [])

    @property
    def guard(self) -> Middleware:
        @web.middleware
        async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
            if request.method in ("POST", "DELETE"):  # these routes ask for an operator themselves
                _refuse_other_sites(request)
                return await handler(request)
            is_public = request.path in PROBES or (self._sign_on and self._sign_on.is_public(request.path))
            if self._anyone_may_read or is_public:
                return await handler(request)
            try:
                sender = await self._sender(request)
            except InputError:  # an operator is told the cause when they try to act
                sender = False
            if not sender:
                return self._ask_to_sign_in(request)
            return await self._zones.read(self._roles(sender), request, handler)

        return check

    async def operator(self, request: web.Request) -> str:
        """The name of the operator who sent this, or else it raises the refusal."""
        session = await self._signed_in(request)
        await self._zones.check_action(self._roles(session), request)
        return session.name

    async def sign_in(self, request: web.Request) -> web.Response:
        credential = Credential.of(request)
        is_repeat = self._logins.remembers(credential)  # a first one is recorded as its password is checked
        session = await self._signed_in(request, with_cookie=False)
        if credential.user is None:  # a session cannot be made longer without the password
            return as_json({"operator": session.name, "token": credential.secret})
        token = await asyncio.to_thread(self._operators.new_session, session.name)
        if is_repeat:
            await self._record("signed_in", session, request)
        response = as_json({"operator": session.name, "token": token})
        if self._sign_on:
            self._sign_on.keep(response, token)
        return response

    async def _sign_out(self, request: web.Request) -> web.Response:
        try:
            session = await self._session(self._token_of(request))
        except InputError as error:
            raise refusal(web.HTTPServiceUnavailable, str(error)) from None
        if session is None or self._signed_out.holds(session):
            raise refusal(
                web.HTTPUnauthorized, "send a session that has not ended, as 'Authorization: Bearer'"
            )
        try:
            await asyncio.to_thread(self._signed_out.end, session)
        except OSError as error:
            cause = f"cannot write {self._signed_out.path}: {error.strerror}"
            raise refusal(
                web.HTTPServiceUnavailable, f"you are signed out only until a restart: {cause}"
            ) from None
        finally:
            await self._record("signed_out", session, request)
        response = as_json({"operator": session.name})
        if self._sign_on:
            self._sign_on.keep(response)
        return response

    async def _describe(self, request: web.Request) -> web.Response:
        """For the page, whose scripts cannot read the cookie."""
        name = None
        with suppress(InputError):
            session = await self._session(self._token_of(request))
            name = session.name if session and not self._signed_out.holds(session) else None
        return as_json({"operator": name, "single_sign_on": self._sign_on is not None})

    async def _signed_in(self, request: web.Request, *, with_cookie: bool = True) -> Session:
        try:
            sender = await self._sender(request, with_cookie=with_cookie)
            if isinstance(sender, Session):
                return sender
            has_operators = self._sign_on is not None or bool(await asyncio.to_thread(self._operators.names))
        except InputError as error:
            raise refusal(web.HTTPServiceUnavailable, str(error)) from None
        if sender:
            raise refusal(
                web.HTTPForbidden, "the token only lets you read. Act with an operator's name and password"
            )
        if not has_operators:
            raise refusal(
                web.HTTPForbidden, f"this monitor has no operators yet. On its host, run `{self._hint()}`"
            )
        # No challenge goes with it, or the browser would ask for the password and then send it unasked.
        raise refusal(
            web.HTTPUnauthorized, "the operator's name or password is wrong, or the session has ended"
        )

    async def _sender(self, request: web.Request, *, with_cookie: bool = True) -> Session | bool:
        """A session, True for the token that only reads, or False."""
        credential = Credential.of(request)
        session = await self._session(self._token_of(request, with_cookie=with_cookie))
        if session and not self._signed_out.holds(session):
            return session
        if session and credential.user is None:  # one that was signed out is no guess
            return False
        return await self._logins.check(credential)

    def _token_of(self, request: web.Request, *, with_cookie: bool = True) -> str:
        credential = Credential.of(request)
        if credential.user is None and credential.secret:
            return credential.secret
        return self._sign_on.token_of(request) if self._sign_on and with_cookie else ""

    async def _session(self, token: str) -> Session | None:
        if "." not in token:  # every session has dots, so most other tokens need no thread
            return None
        signed_on = self._sign_on.session(token) if self._sign_on else None
        return signed_on or await asyncio.to_thread(self._operators.session, token)

    def _roles(self, sender: Session | bool) -> Roles:
        if isinstance(sender, Session) and sender.groups is not None:
            return Roles.of(sender.groups, self._settings.oidc)
        return Roles()

    def _ask_to_sign_in(self, request: web.Request) -> web.Response:
        reason = "send the token as 'Authorization: Bearer TOKEN', or as the password of any user"
        if self._sign_on is None or "token" in request.query:
            return web.json_response({"error": reason}, status=401, headers=CHALLENGE)
        if request.path == "/":
            return self._sign_on.sign_in_page(401)
        # A challenge would open the browser's own dialog over a page whose session has ended.
        is_page = request.headers.get("Sec-Fetch-Site") == "same-origin"
        return web.json_response(
            {"error": f"sign in, or {reason}"}, status=401, headers={} if is_page else CHALLENGE
        )

    async def _record(self, event: Event, session: Session, request: web.Request) -> None:
        await self._audit.record(AuditEntry(event=event, name=session.name, origin=request.remote))

    def _hint(self) -> str:
        """The command that reaches this very service's operators, from any folder."""
        folder = shlex.quote(str(self._settings.storage.folder.absolute()))
        command = f"modewatch operator add NAME --storage {folder}"
        if self._settings.http.operators_file:
            return (
                f"MODEWATCH_HTTP_OPERATORS_FILE={shlex.quote(str(self._operators.path.absolute()))} {command}"
            )
        return command


def _refuse_other_sites(request: web.Request) -> None:
    """A browser may add a password that it remembers to a request that another site's page makes.

    It sends Origin with every POST, and lets another site send JSON only after asking the server, which never
    agrees. So a browser's request that is not JSON, or that says it is from elsewhere, is refused.
    """
    is_foreign = request.headers.get("Sec-Fetch-Site", "same-origin") != "same-origin"
    is_form = request.method == "POST" and request.content_type != "application/json"
    if is_foreign or ("Origin" in request.headers and is_form):
        raise refusal(web.HTTPForbidden, "only the monitor's own page may act through a browser")
