"""Where live samples come from, and corrections to their channels."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, SecretStr, model_validator

from modewatch.model.limits import MAX_CHANNELS, MAX_NAME_CHARACTERS
from modewatch.model.settings.base import Section


class Credentials(Section):
    """How to prove who we are, and whom to trust."""

    username: str | None = None
    """The login's name, where the server asks for one."""
    password: SecretStr | None = None
    """The login's password. Better given by the environment, or as `password_file`."""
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
    """One PMU, concentrator, STTP publisher or MQTT feed."""

    url: str = Field(repr=False)
    """Such as `tcp://host:4712?id=7` or `mqtt://host:1883/pmu/#`."""
    delay_s: float = Field(0.0, ge=0, le=1)
    """The PMUs' own filter delay, where their stamps do not make up for it."""
    prefix: str = Field("", max_length=32, pattern=r"^[^.]*$")
    """Goes before each station's name, to tell apart two sources that use the same names."""


class ChannelSettings(Section):
    """A correction to what a source or a recording gives."""

    rename: str | None = Field(None, min_length=1, max_length=MAX_NAME_CHARACTERS)
    """The new name of the station, terminal or channel. Zones and messages use the new name."""
    voltage: str | None = Field(None, min_length=1)
    """For a current or a power, the voltage that it belongs with, such as `OSLO.BUS2.vm`."""
    scale: float = 1.0
    """Multiplies the values. Of a whole station or terminal, only the magnitudes and powers."""
    offset: float = 0.0
    """Is added to a single channel after `scale`, such as 50 to a frequency that is sent as a deviation."""
    reverse: bool = False
    """Turns a current or a power round, so that it is positive out of the station."""
    skip: bool = False
    """Leaves it out."""
    accept_flagged: bool = False
    """For a station: uses its samples although their status calls them invalid or their clock unlocked."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.scale == 0:
            raise ValueError("a scale of 0 leaves nothing; write skip = true")
        if self.rename and not (self.rename.isprintable() and all(self.rename.split("."))):
            raise ValueError("rename has an empty or unprintable part; write it like OSLO.line1")
        return self


def _one_name_each(corrections: dict[str, ChannelSettings]) -> dict[str, ChannelSettings]:
    for key, correction in corrections.items():
        if correction.rename and ("*" in key or "?" in key):
            raise ValueError(f"the pattern {key!r} cannot be renamed; name one station, terminal or channel")
    return corrections


Corrections = Annotated[
    dict[str, ChannelSettings], Field(max_length=MAX_CHANNELS), AfterValidator(_one_name_each)
]
