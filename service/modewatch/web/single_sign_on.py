"""Single sign-on: the way to the provider and back, and the cookies that carry its result."""

import asyncio
import hashlib
import hmac
import html
import secrets
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from aiohttp import web
from joserfc import jwt
from joserfc.errors import JoseError
from joserfc.jwk import OctKey

from modewatch.model.errors import InputError
from modewatch.model.settings.oidc import OidcSettings
from modewatch.operators.provider import Attempt, Provider
from modewatch.operators.sessions import SESSION_S, Session
from modewatch.storage.audit import AuditEntry, AuditTrail
from modewatch.web.logins import Logins

THERE, BACK = "sign-on", "signed-on"
ATTEMPT_S = 600  # to sign in at the provider
SIGNED_OUT = (
    "signed-out"  # in place of the session, so that the next person at the desk is asked who they are
)
PAGE = Path(__file__).with_name("sign-in.html")
FALL_BACK = "Local operators can still sign in. The monitor's log has the cause."


class SingleSignOn:
    """Keeps nothing: the cookies are signed with the client's secret, so they hold on every member."""

    def __init__(self, settings: OidcSettings, secret: str, logins: Logins, audit: AuditTrail) -> None:
        self._settings, self._logins, self._audit = settings, logins, audit
        self._page_url = f"{str(settings.page_url).rstrip('/')}/"
        self._provider = Provider(settings, secret, self._page_url + BACK)
        self._threads = ThreadPoolExecutor(
            2, "provider"
        )  # so that a provider that hangs holds up no other work
        self._page = PAGE.read_text("utf-8")
        self._keys = {
            use: OctKey.import_key(
                hmac.digest(secret.encode(), f"{use} {settings.issuer}".encode(), "sha256")
            )
            for use in ("attempt", "session")
        }
        # A browser sends a host's cookies to all its ports, and another monitor may be on one of them.
        self._prefix = f"modewatch-{hashlib.sha256(self._page_url.encode()).hexdigest()[:8]}"

    def routes(self) -> list[web.RouteDef]:
        return [web.get(f"/{THERE}", self._begin), web.get(f"/{BACK}", self._finish, allow_head=False)]

    def is_public(self, path: str) -> bool:
        """What someone needs in order to sign in."""
        return path in (f"/{THERE}", f"/{BACK}") or path.startswith("/static/")

    def sign_in_page(self, status: int, problem: str = "") -> web.Response:
        text = self._page.replace("{problem}", html.escape(problem))
        return web.Response(text=text, content_type="text/html", status=status)

    def token_of(self, request: web.Request) -> str:
        """A session of ours, or a local operator's."""
        return request.cookies.get(f"{self._prefix}-session", "")

    def keep(self, response: web.StreamResponse, token: str = SIGNED_OUT) -> None:
        self._set_cookie(response, "session", token, SESSION_S)

    def session(self, token: str) -> Session | None:
        claims = self._opened("session", token)
        return (
            Session(claims["sub"], claims["jti"], claims["exp"], frozenset(claims["groups"]))
            if claims
            else None
        )

    async def _begin(self, request: web.Request) -> web.Response:
        ask_again = self.token_of(request) == SIGNED_OUT
        try:
            url, attempt = await asyncio.wrap_future(
                self._threads.submit(self._provider.begin, ask_again=ask_again)
            )
        except InputError as error:
            await self._failed(request, None, str(error))
            return self.sign_in_page(503, f"Single sign-on is not available just now. {FALL_BACK}")
        response = web.Response(status=303, headers={"Location": url})
        self._set_cookie(
            response, "attempt", self._sealed("attempt", attempt._asdict(), ATTEMPT_S), ATTEMPT_S
        )
        return response

    async def _finish(self, request: web.Request) -> web.Response:
        claims = self._opened("attempt", request.cookies.get(f"{self._prefix}-attempt", ""))
        if not claims or claims["state"] != request.query.get("state"):
            await self._failed(request, None, "single sign-on was not begun by this browser, or too long ago")
            return self.sign_in_page(
                400, f"That took too long, or did not begin at {self._page_url}. Try again."
            )
        if "code" not in request.query:
            await self._failed(request, None, f"the provider says {request.query.get('error')!r:.100}")
            return self.sign_in_page(403, "The provider did not sign you in.")
        attempt = Attempt(*(claims[name] for name in Attempt._fields))
        try:
            person = await asyncio.wrap_future(
                self._threads.submit(self._provider.finish, attempt, request.query["code"])
            )
        except InputError as error:
            await self._failed(request, None, str(error))
            return self.sign_in_page(502, f"Single sign-on has failed. {FALL_BACK}")
        # Only those that give a role, since a cookie is too small for all the groups that a person can have.
        named = [*self._settings.viewers.values(), *self._settings.operators.values()]
        groups = sorted(person.groups & {group for groups in named for group in groups})
        if not groups:
            claim = self._settings.groups_claim
            cause = f"none of the {len(person.groups)} groups in the claim {claim!r} has a role"
            await self._failed(request, person.name, cause)
            response = self.sign_in_page(403, f"{person.name} is in no group that may use this monitor.")
            self.keep(response)
            return response
        text = f"by single sign-on, as subject {person.subject}, in {', '.join(groups)}"
        await self._audit.record(
            AuditEntry(event="signed_in", name=person.name, origin=request.remote, text=text)
        )
        response = web.Response(status=303, headers={"Location": self._page_url})
        session = {"sub": person.name, "jti": secrets.token_hex(16), "groups": groups}
        self.keep(response, self._sealed("session", session, SESSION_S))
        self._set_cookie(response, "attempt", "", 0)
        return response

    async def _failed(self, request: web.Request, name: str | None, cause: str) -> None:
        await self._logins.note_failure(request.remote or "unknown", name, cause)

    def _sealed(self, use: str, claims: dict[str, Any], life_s: float) -> str:
        return jwt.encode({"alg": "HS256"}, claims | {"exp": time.time() + life_s}, self._keys[use])

    def _opened(self, use: str, token: str) -> dict[str, Any] | None:
        try:
            claims = jwt.decode(token, self._keys[use], ["HS256"]).claims
        except (JoseError, ValueError, TypeError):
            return None
        return claims if time.time() < claims["exp"] else None

    def _set_cookie(self, response: web.StreamResponse, use: str, value: str, life_s: int) -> None:
        page = urlsplit(self._page_url)
        response.set_cookie(
            f"{self._prefix}-{use}",
            value,
            max_age=life_s,
            path=page.path,
            secure=page.scheme == "https",
            httponly=True,
            samesite="Lax",
        )
