"""The OpenID Connect provider. Authlib speaks to it and checks its tokens. Every call blocks."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from authlib.common.errors import AuthlibBaseError
from authlib.integrations.base_client import BaseApp, FrameworkIntegration, OAuth2Mixin, OpenIDMixin
from authlib.integrations.requests_client import OAuth2Session
from joserfc.errors import JoseError

from modewatch.model.errors import InputError
from modewatch.model.settings.oidc import OidcSettings
from modewatch.operators.credentials import LONGEST_NAME

PATIENCE_S = 5.0


class Attempt(NamedTuple):
    """What ties the provider's answer to the browser that asked."""

    state: str
    nonce: str
    code_verifier: str


class Person(NamedTuple):
    name: str
    subject: str
    """The provider's lasting id of them."""
    groups: frozenset[str]


class _Client(OAuth2Mixin, OpenIDMixin, BaseApp):
    client_cls = OAuth2Session


class Provider:
    """It is asked only while someone signs on, so the monitor starts and runs without it."""

    def __init__(self, settings: OidcSettings, secret: str, redirect_url: str) -> None:
        self._settings, self._secret, self._redirect_url = settings, secret, redirect_url

    def begin(self, *, ask_again: bool) -> tuple[str, Attempt]:
        """Where to send the browser. With `ask_again` the provider does not go by its own session."""
        with self._client() as client:
            options = {"prompt": "login"} if ask_again else {}
            started = client.create_authorization_url(self._redirect_url, **options)
            return started["url"], Attempt(*(started[name] for name in Attempt._fields))

    def finish(self, attempt: Attempt, code: str) -> Person:
        settings = self._settings
        with self._client() as client:
            token = client.fetch_access_token(
                self._redirect_url, code=code, code_verifier=attempt.code_verifier
            )
            claims = token["userinfo"] = client.parse_id_token(token, nonce=attempt.nonce)
            if claims is None:
                raise ValueError("it gave no ID token")
            is_whole = settings.groups_claim in claims and settings.name_claim in claims
            if not is_whole and "userinfo_endpoint" in client.server_metadata:
                claims = {**client.userinfo(token=token), **claims}
            name, groups = claims.get(settings.name_claim), claims.get(settings.groups_claim) or []
            return Person(
                str(name or claims["sub"])[:LONGEST_NAME],
                claims["sub"],
                frozenset([groups] if isinstance(groups, str) else map(str, groups)),
            )

    @contextmanager
    def _client(self) -> Iterator[Any]:
        """A new one each time, so that the provider's changed keys and addresses are always known."""
        settings = self._settings
        options = {
            "scope": f"openid {settings.scopes}",
            "code_challenge_method": "S256",
            "default_timeout": PATIENCE_S,
            "trust_env": False,  # a proxy of the environment would be handed the secret
            "verify": str(settings.ca_file) if settings.ca_file else True,
        }
        try:
            yield _Client(
                FrameworkIntegration("modewatch"),
                client_id=settings.client_id,
                client_secret=self._secret,
                server_metadata_url=f"{str(settings.issuer).rstrip('/')}/.well-known/openid-configuration",
                client_kwargs=options,
            )
        except OSError as error:  # which all errors of the HTTP library are
            raise InputError(
                f"the provider {settings.issuer} does not answer as it should: {error}"
            ) from None
        except (AuthlibBaseError, JoseError, RuntimeError, ValueError, LookupError, TypeError) as error:
            raise InputError(f"the answer of the provider {settings.issuer} is refused: {error}") from None
