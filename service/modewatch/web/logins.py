"""Checks a name and its password, or the token for reading. Failures are slowed and recorded."""

import asyncio
import base64
import hashlib
import hmac
import logging
import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from aiohttp import web

from modewatch.operators.credentials import LONGEST_NAME, Operators
from modewatch.operators.sessions import Session
from modewatch.storage.audit import AuditEntry, AuditTrail
from modewatch.storage.background import give_way
from modewatch.web.api import refusal
from modewatch.web.guessing import Guesses

log = logging.getLogger(__name__)

MOST_WAITING = 8  # passwords to be checked; each takes a fifth of a second
REMEMBERED_LOGINS = 100
TURN_S = 0.05


class Credential(NamedTuple):
    """From the Authorization header. Only Basic has a user."""

    user: str | None
    secret: str
    address: str

    @classmethod
    def of(cls, request: web.Request) -> "Credential":
        scheme, _, value = request.headers.get("Authorization", "").partition(" ")
        address = request.remote or "unknown"
        if scheme.lower() != "basic":
            return cls(None, value.strip() if scheme.lower() == "bearer" else "", address)
        try:
            user, _, password = base64.b64decode(value).decode(errors="surrogateescape").partition(":")
        except ValueError:
            return cls(None, "", address)
        return cls(user[: LONGEST_NAME + 1], password, address)

    @property
    def key(self) -> bytes:
        return _digest(f"{self.address} {self.user}:{self.secret}")


class Logins:
    """Checks passwords on a thread of low priority, and each right one only once."""

    def __init__(self, token: str | None, operators: Operators, audit: AuditTrail) -> None:
        self._token_digest = _digest(token) if token else None
        self._operators, self._audit, self._guesses = operators, audit, Guesses()
        self._thread, self._waiting = ThreadPoolExecutor(1, "passwords", give_way), 0
        self._turn = asyncio.Lock()
        self._sessions: dict[bytes, str] = {}
        """By the key of a credential that was right, a session's token."""

    async def check(self, credential: Credential) -> Session | bool:
        """An operator's session, True for the token, or False. Raises the refusal of one who must wait."""
        if not credential.secret or (credential.user is None and not self._token_digest):
            return False
        if self._guesses.wait_s(credential.address, credential.user):
            # A guesser may share the address of those who are signed in, and they must still get through.
            # The comparisons that let them through would let it guess at full speed, so all take turns.
            async with self._turn:
                await asyncio.sleep(TURN_S)
        # Digests are equally long, so the time taken does not tell the token's length either.
        if hmac.compare_digest(_digest(credential.secret), self._token_digest or b""):
            return True
        token = self._sessions.get(credential.key)
        if token and (session := await asyncio.to_thread(self._operators.session, token)):
            return session
        if wait_s := self._guesses.wait_s(credential.address, credential.user):
            raise _too_many("too many wrong passwords or tokens have come from here", wait_s)
        if credential.user is None:
            await self._failed(credential)
            return False
        if self._waiting >= MOST_WAITING:
            raise _too_many("too many passwords are being checked", 1)
        self._waiting += 1
        # To its end even if the client hangs up, or that guess would not count.
        return await asyncio.shield(self._check_password(credential, credential.user)) or False

    def remembers(self, credential: Credential) -> bool:
        return credential.key in self._sessions

    async def note_failure(self, address: str, name: str | None, text: str) -> None:
        if (left_out := self._guesses.take_record()) is None:
            return
        text += f". Before it, {left_out} failures were too many to record" if left_out else ""
        log.warning("A sign-in%s from %s failed: %s.", f" of {name!r}" if name else "", address, text)
        await self._audit.record(AuditEntry(event="sign_in_failed", name=name, origin=address, text=text))

    async def _check_password(self, credential: Credential, name: str) -> Session | None:
        try:
            checking = self._thread.submit(self._operators.sign_in, name, credential.secret)
            token = await asyncio.wrap_future(checking)
        finally:
            self._waiting -= 1
        if token is None:
            await self._failed(credential)
            return None
        self._guesses.succeeded(credential.address, name)
        if len(self._sessions) >= REMEMBERED_LOGINS:
            del self._sessions[next(iter(self._sessions))]
        self._sessions[credential.key] = token
        entry = AuditEntry(event="signed_in", name=name, origin=credential.address)
        await self._audit.record(entry)
        return await asyncio.to_thread(self._operators.session, token)

    async def _failed(self, credential: Credential) -> None:
        self._guesses.failed(credential.address, credential.user)
        # A name that is no operator's may be a password in the wrong field, so it is not recorded.
        if credential.user is None:
            name, text = None, "wrong token"
        elif credential.user in await asyncio.to_thread(self._operators.names):
            name, text = credential.user, "wrong password"
        else:
            name, text = None, "unknown name"
        if wait_s := self._guesses.wait_s(credential.address, credential.user):
            text += f". The next try must wait {math.ceil(wait_s)} s"
        await self.note_failure(credential.address, name, text)


def _too_many(cause: str, wait_s: float) -> web.HTTPError:
    error = refusal(web.HTTPTooManyRequests, f"{cause}. Try again in {math.ceil(wait_s)} s")
    error.headers["Retry-After"] = str(math.ceil(wait_s))
    return error


def _digest(secret: str) -> bytes:
    return hashlib.sha256(secret.encode(errors="surrogateescape")).digest()
