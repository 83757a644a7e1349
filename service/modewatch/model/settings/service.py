"""What the running service needs beside its sources and zones."""

from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from modewatch.model.settings.base import Section
from modewatch.model.settings.source import Credentials


def split_address(address: str) -> tuple[str, int]:
    """
    >>> split_address("[::1]:8712")
    ('::1', 8712)
    """
    host, _, port = address.rpartition(":")
    bare_ipv6 = ":" in host and not host.startswith("[")
    if not host or "/" in host or bare_ipv6 or not port.isdecimal() or int(port) > 65535:
        raise ValueError(f"{address!r} is not HOST:PORT; write it like 127.0.0.1:8712 or [::1]:8712")
    return host.strip("[]"), int(port)


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _checked(address: str) -> str:
    split_address(address)
    return address


Address = Annotated[str, AfterValidator(_checked)]


class TlsSettings(Section):
    """The certificate of a server of ours."""

    cert_file: Path | None = None
    """Turns TLS on: the server's certificate and its chain, as PEM. SIGHUP reads it again."""
    key_file: Path | None = None
    """Its private key, unless `cert_file` holds that too."""
    client_ca_file: Path | None = None
    """If set, each client must show a certificate from an authority in this PEM file."""

    @model_validator(mode="after")
    def _has_certificate(self) -> Self:
        for name in ("key_file", "client_ca_file"):
            if getattr(self, name) and not self.cert_file:
                raise ValueError(f"{name} is set without cert_file; add the certificate")
        return self


class BrokerSettings(Credentials, TlsSettings):
    """The MQTT broker that messages go to. The embedded one asks every client for the login set here."""

    url: str | None = Field(None, repr=False)
    """Such as `mqtt://host:1883`, or `mqtts://host:8883` for TLS. Without it the embedded broker starts."""
    listen: Address = "127.0.0.1:1883"
    """Where the embedded broker listens. Port 0 takes any free one."""
    cert_file: Path | None = None
    """Turns on the embedded broker's TLS, as its certificate in PEM. With `url`, our client certificate."""
    client_ca_file: Path | None = None
    """If set, each client of the embedded broker must show a certificate from an authority in this file."""
    max_message_kb: float = Field(1000, ge=1)
    """The largest message that the broker takes. A larger one keeps only its shapes' largest entries."""
    confirm_delivery: bool = True
    """Read our own messages back, to see that they are passed on. Turn it off if we may only write."""


class HttpSettings(TlsSettings):
    """The page, the API, metrics and probes."""

    listen: Address = "127.0.0.1:8712"
    """Where they are served. Port 0 takes any free one."""
    token: SecretStr | None = Field(None, min_length=1)
    """If set, every route but the probes asks for it."""
    token_file: Path | None = None
    """A file that holds the token."""
    operators_file: Path | None = None
    """The operators who may act on incidents, as `modewatch operator` writes them.

    By default `operators.toml` in the storage folder.
    """

    @model_validator(mode="after")
    def _single_token(self) -> Self:
        if self.token and self.token_file:
            raise ValueError("both token and token_file are set; keep one")
        return self


class StorageSettings(Section):
    """History, saved state and the samples around incidents."""

    folder: Path = Path("modewatch-data")
    """Where they are kept. One service uses a folder at a time."""
    history_days: float = Field(400, gt=0)
    """How long alarms, incidents, notices and ringdowns are kept, by the host's clock."""
    modes_days: float = Field(30, gt=0)
    """How long past modes are kept."""
    modes_every_s: float = Field(30, ge=5)
    """How often a zone's modes go into history, by the data's clock."""
    state_every_s: float = Field(60, ge=1)
    """How often each zone's state is saved. It is also saved at every alarm transition and at a stop.
    Routine saves slow down so as to write no more than 4 MB a second."""
    samples_before_s: float | None = Field(None, ge=0, le=1800)
    """The raw samples that are saved from before an incident's onset. By default the zone's `window_s`."""
    samples_after_s: float = Field(30, ge=0, le=600)
    """The raw samples that are saved from after its end."""
    samples_limit_mb: float = Field(1000, ge=0)
    """The disk for saved samples, of which one incident may take half. The oldest go first. 0 saves none."""


def _words(value: object) -> object:
    return value.split() if isinstance(value, str) else value


class ClusterSettings(Credentials):
    """The NATS servers that `modewatch worker` uses, and the login for them. `run` ignores this table."""

    servers: Annotated[list[Address], BeforeValidator(_words)] = Field([])
    """Such as `["nats-1:4222", "nats-2:4222", "nats-3:4222"]`. In the environment, parted by spaces."""
    tls: bool = False
    """Use TLS. A `ca_file` or `cert_file` also turns it on."""
    name: str = Field("modewatch", pattern=r"^[A-Za-z0-9-]{1,32}$")
    """Begins the name of each stream and subject, so that two clusters can share servers."""
    replicas: int = Field(3, ge=1, le=5)
    """How many servers hold each stream. Three outlive the loss of one."""
    checkpoint_every_s: float = Field(30, ge=1)
    """How often a zone's state is stored. A successor must work through the samples since."""
    samples_keep_s: float = Field(300, ge=60)
    """How long samples stay in the stream, and so the longest outage of all workers that loses none."""
    samples_limit_mb: float = Field(2000, ge=10)
    """The disk that they may take on each server. The oldest go first."""

    @model_validator(mode="after")
    def _samples_outlast_a_checkpoint(self) -> Self:
        if self.samples_keep_s < 3 * self.checkpoint_every_s:
            raise ValueError("samples_keep_s is under three times checkpoint_every_s; raise it")
        return self
