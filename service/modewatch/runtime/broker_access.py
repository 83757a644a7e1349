"""Who may do what on the embedded broker, and its TLS, as parts of a NATS server's configuration."""

import logging
import re
import secrets
import ssl
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from modewatch.egress.tls import server_context
from modewatch.egress.topics import ROOT
from modewatch.ingress.security import load_certificate
from modewatch.model.errors import InputError
from modewatch.model.settings.service import TlsSettings

log = logging.getLogger(__name__)

# With a space, which the name of a login that a user has chosen is unlikely to have.
MONITOR, ANONYMOUS = "the monitor", "without login"
OWN_SUBJECT = ROOT.replace("/", ".")
# What is published under the server's own subjects is handed to subscribers, or obeyed.
SERVERS_SUBJECTS = ("$MQTT.>", "$JS.>", "$JSC.>", "$NRG.>", "$SYS.>", "_INBOX.>")
IGNORE_DATES = 0x200000  # OpenSSL's X509_V_FLAG_NO_CHECK_TIME, which Python does not name
HANDSHAKE_S = 10
HANDSHAKE_ROUNDS = 3
CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", re.DOTALL)
LOG_EVERY_S = 60.0  # for each kind of refusal, so that a client that keeps trying cannot fill the log
REFUSALS = {
    "Publish Violation": f"dropped a message from %s. Only the monitor may publish under {ROOT}/",
    "authentication error": "refused the login of %s. Without broker.username, a client must give none",
}
"""By the words in the server's own log."""


def users(monitor_password: str, logins: Mapping[str, str]) -> list[dict[str, Any]]:
    """Every user but the monitor may read all, and publish anywhere but under the monitor's topics."""
    limits = {
        "allowed_connection_types": ["MQTT"],
        "permissions": {"publish": {"deny": [OWN_SUBJECT, f"{OWN_SUBJECT}.>", *SERVERS_SUBJECTS]}},
    }
    others = {ANONYMOUS: secrets.token_hex(16), **logins}
    return [
        {"user": MONITOR, "password": monitor_password},
        *({"user": name, "password": password, **limits} for name, password in others.items()),
    ]


class Refusals:
    """MQTT has no way to tell a client that its message was dropped, so our log must."""

    def __init__(self) -> None:
        self._logged_s = dict.fromkeys(REFUSALS, -LOG_EVERY_S)

    def hear(self, line: str) -> None:
        for words, meaning in REFUSALS.items():
            if words in line and time.monotonic() - self._logged_s[words] >= LOG_EVERY_S:
                self._logged_s[words] = time.monotonic()
                log.warning("The embedded broker has %s.", meaning % line.partition(" ")[0][:60])


class BrokerCertificate:
    """The files as they were when they were checked, so a broker that restarts never meets half a renewal."""

    def __init__(self, settings: TlsSettings) -> None:
        assert settings.cert_file
        server = server_context(settings, "broker")
        try:
            self.files = {"cert_file": settings.cert_file.read_bytes()}
            self.files["key_file"] = (settings.key_file or settings.cert_file).read_bytes()
            authorities = settings.client_ca_file.read_bytes() if settings.client_ca_file else None
        except OSError as error:
            raise InputError(f"broker: cannot read {error.filename}: {error.strerror}") from None
        if not (own := CERTIFICATE.search(self.files["cert_file"])):
            raise InputError(f"broker: cert_file {settings.cert_file} holds no plain PEM certificate")
        self.own_context = _trusting_only(own[0].decode())
        """For the monitor's own connection."""
        if server and authorities:
            self.files["ca_file"] = authorities + b"\n" + own[0] + b"\n"
            load_certificate(self.own_context, settings.cert_file, settings.key_file)
            server.load_verify_locations(cadata=own[0].decode())
            server.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
            _try_as_client(server, self.own_context, settings.cert_file)

    def write(self, folder: Path) -> dict[str, Any]:
        """Puts the files in a private folder, and gives the server's settings for them."""
        for name, content in self.files.items():
            (folder / name).write_bytes(content)
        paths = {name: str(folder / name) for name in self.files}
        return {**paths, "verify": "ca_file" in paths, "timeout": HANDSHAKE_S}


def _trusting_only(certificate: str) -> ssl.SSLContext:
    """The monitor knows its broker by the very certificate, whatever names and dates that has."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.load_verify_locations(cadata=certificate)
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN | IGNORE_DATES
    return context


def _try_as_client(server: ssl.SSLContext, client: ssl.SSLContext, cert_file: Path) -> None:
    """A handshake in memory. Without it, an unfit certificate would show only as alarms that never leave."""
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    ends = client.wrap_bio(down, up), server.wrap_bio(up, down, server_side=True)
    try:
        for end in ends * HANDSHAKE_ROUNDS:
            with suppress(ssl.SSLWantReadError):
                end.do_handshake()
    except ssl.SSLError as error:
        raise InputError(
            f"broker: with client_ca_file, the monitor shows {cert_file} to its own broker as a client, and "
            f"it is refused ({getattr(error, 'verify_message', error.reason)}). Have it issued with "
            "extendedKeyUsage = serverAuth, clientAuth"
        ) from None
