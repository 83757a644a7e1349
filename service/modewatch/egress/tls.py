"""TLS for the service's own servers. A renewed certificate is taken without closing a connection."""

import ssl
from pathlib import Path

from modewatch.ingress.security import load_authorities, load_certificate
from modewatch.model.errors import InputError
from modewatch.model.settings.service import TlsSettings

_newest: dict[tuple[Path | None, ...], ssl.SSLContext] = {}
"""By their files, the certificates as they were last read without a fault."""


def server_context(settings: TlsSettings, table: str) -> ssl.SSLContext | None:
    """None without `cert_file`. `table` is the settings' place in the configuration, for an error's text.

    Each call reads the files. Servers that already use the same files show the new certificate from then on.
    """
    if settings.cert_file is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    # A resumed session would skip the check of a client whose authority has been taken out since.
    context.options |= ssl.OP_NO_TICKET
    context.num_tickets = 0
    try:
        load_certificate(context, settings.cert_file, settings.key_file)
        if settings.client_ca_file:
            load_authorities(context, settings.client_ca_file, "client_ca_file")
            context.verify_mode = ssl.CERT_REQUIRED
    except InputError as error:
        raise InputError(f"{table}: {error}") from None
    files = settings.cert_file, settings.key_file, settings.client_ca_file

    def use_newest(connection: ssl.SSLObject | ssl.SSLSocket, *_: object) -> None:
        connection.context = _newest[files]

    context.sni_callback = use_newest  # called in every handshake, also when the client names no host
    _newest[files] = context
    return context
