"""Single sign-on."""

from pathlib import Path
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr, model_validator

from modewatch.model.settings.base import Section
from modewatch.model.settings.service import is_loopback


def _private(url: str) -> str:
    parts = urlsplit(url)
    is_local = parts.scheme == "http" and is_loopback(parts.hostname or "")
    if not (parts.hostname and (parts.scheme == "https" or is_local)) or set("@?#") & set(url):
        raise ValueError(
            "write it like https://host/path, with no login or query. Only loopback may use http"
        )
    return url


PrivateUrl = Annotated[str, AfterValidator(_private)]


class OidcSettings(Section):
    """Single sign-on by OpenID Connect. It needs the extra `sso`. Nobody can then read without signing in."""

    issuer: PrivateUrl | None = None
    """Turns it on: the provider's address, such as `https://login.example.org/realms/grid`."""
    client_id: str = "modewatch"
    """The monitor's name at the provider."""
    client_secret: SecretStr | None = None
    """Its secret there, of 16 characters or more. It also signs the sessions."""
    client_secret_file: Path | None = None
    """A file that holds the secret."""
    page_url: PrivateUrl | None = None
    """The page's address as browsers reach it. The provider must allow a redirect to `signed-on` under it."""
    ca_file: Path | None = None
    """The authorities to trust for the provider's certificate, as PEM. By default the public ones."""
    scopes: str = "profile"
    """What is asked for beside `openid`, parted by spaces. Some providers need `groups` here too."""
    name_claim: str = "preferred_username"
    """The claim that is recorded with each action. Without it, the subject's id is."""
    groups_claim: str = "groups"
    """The claim that lists a person's groups."""
    viewers: dict[str, list[str]] = Field({})
    """By zone, the groups that may read it. `"*"` stands for every zone."""
    operators: dict[str, list[str]] = Field({})
    """By zone, the groups that may also act on its incidents."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.client_secret and self.client_secret_file:
            raise ValueError("both client_secret and client_secret_file are set; keep one")
        needed = {
            "issuer": self.issuer,
            "page_url": self.page_url,
            "client_secret_file": self.client_secret or self.client_secret_file,
            "viewers or operators": self.viewers or self.operators,
        }
        if any(needed.values()) and not all(needed.values()):
            raise ValueError(f"add {', '.join(name for name, value in needed.items() if not value)}")
        return self
