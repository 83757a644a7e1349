"""A running service's HTTP API, for the command line."""

import base64
import json
import os
import ssl
import urllib.request
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote, urlencode

from modewatch.cli.terminal import printable
from modewatch.model.errors import InputError

PATIENCE_S = 180  # a large story takes a while to draw
CLIENT_PEM = "MODEWATCH_CLIENT_PEM"
TLS_REMEDY = f"SSL_CERT_FILE names the authority to trust, and {CLIENT_PEM} your own certificate with its key"


def _with_own_certificate() -> urllib.request.HTTPSHandler:
    if not (path := os.environ.get(CLIENT_PEM)):
        return urllib.request.HTTPSHandler()
    from modewatch.ingress.security import load_certificate

    context = ssl.create_default_context()
    load_certificate(context, Path(path), None)
    return urllib.request.HTTPSHandler(context=context)


class ServiceApi:
    """Each method takes the parts of a route under `/api/v1/`. A refusal becomes an InputError."""

    def __init__(self, url: str, login: tuple[str, str] | None) -> None:
        if not url.startswith(("http://", "https://")) or "@" in url:
            raise InputError("--url: write it like http://127.0.0.1:8712/, with no name or password in it")
        self._url, self._login = url.rstrip("/"), login

    def get(self, *route: str, **query: object) -> Any:
        return self._json(self.fetch(*route, query={name: value for name, value in query.items() if value}))

    def post(self, *route: str, **body: object) -> Any:
        return self._json(self.fetch(*route, body=json.dumps(body).encode()))

    def fetch(self, *route: str, query: dict[str, object] | None = None, body: bytes | None = None) -> bytes:
        path = "/".join(quote(part, safe="") for part in route)
        # A proxy of the environment would be handed the password.
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), _with_own_certificate())
        try:
            address = f"{self._url}/api/v1/{path}?{urlencode(query or {})}"
            request = urllib.request.Request(address, body, {"Content-Type": "application/json"})
            if self._login:
                login = base64.b64encode(":".join(self._login).encode()).decode()
                request.add_unredirected_header("Authorization", f"Basic {login}")
            with opener.open(request, None, PATIENCE_S) as reply:
                return bytes(reply.read())
        except HTTPError as error:
            raise InputError(self._reason(error)) from None
        except (OSError, HTTPException, ValueError) as error:
            cause = getattr(error, "reason", error)
            remedy = TLS_REMEDY if isinstance(cause, ssl.SSLError) else "Check that it runs, and --url"
            raise InputError(f"no answer from {self._url}: {cause}. {remedy}") from None

    def _reason(self, error: HTTPError) -> str:
        if error.code == 401 and not self._login:
            return "the service asks for a login. Give --operator, or its token in --password-file"
        try:
            return printable(json.load(error)["error"])
        except (ValueError, LookupError, TypeError):
            return f"{self._url} answers with status {error.code}. Check --url"

    def _json(self, content: bytes) -> Any:
        try:
            return json.loads(content)
        except ValueError:
            raise InputError(f"{self._url} does not answer as modewatch does. Check --url") from None
