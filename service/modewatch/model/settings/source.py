"""Where live samples come from."""

from pathlib import Path
from typing import Self

from pydantic import Field, SecretStr, model_validator

from modewatch.model.settings.base import Section


class Credentials(Section):
    """How to prove who we are, and whom to trust."""

    username: str | None = None
    """For MQTT."""
    password: SecretStr | None = None
    """For MQTT. Better given by the environment, or as `password_file`."""
    password_file: Path | None = None
    """A file that holds the password."""
    ca_file: Path | None = None
    """For TLS: the certificates to trust, as PEM. Without it, those of the system."""
    cert_file: Path | None = None
    """For TLS: our own certificate, as PEM, where the other side asks for one."""
    key_file: Path | None = None
    """Its private key, unless `cert_file` holds that too."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.password and self.password_file:
            raise ValueError("both password and password_file are set; keep one")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file is set without cert_file; add the certificate")
        return self


class SourceSettings(Credentials):
    """One PMU, concentrator or MQTT feed."""

    url: str = Field(repr=False)
    """Such as `tcp://host:4712?id=7` or `mqtt://host:1883/pmu/#`."""
    delay_s: float = Field(0.0, ge=0, le=1)
    """The PMUs' own filter delay, where their stamps do not make up for it."""
    prefix: str = Field("", max_length=32, pattern=r"^[^.]*$")
    """Goes before each station's name, to tell apart two sources that use the same names."""
