"""What a configuration leaves open, or grants in vain. The service and `modewatch check` warn of it."""

from collections.abc import Iterator

from modewatch.model.settings import Settings
from modewatch.model.settings.protocols import ServerSettings
from modewatch.model.settings.service import BrokerSettings, HttpSettings, is_loopback, split_address
from modewatch.web.roles import EVERY_ZONE

Listener = HttpSettings | BrokerSettings | ServerSettings


def listeners(settings: Settings) -> dict[str, Listener]:
    """The servers that are on, by their table."""
    tables: dict[str, Listener] = {
        "http": settings.http,
        "iec104": settings.iec104,
        "c37118_output": settings.c37118_output,
    }
    if settings.broker.url is None:
        tables["broker"] = settings.broker
    return {name: table for name, table in tables.items() if table.listen}


def exposures(settings: Settings) -> Iterator[str]:
    for zone in settings.oidc.viewers | settings.oidc.operators:
        if zone not in (*settings.zones, EVERY_ZONE):
            yield f"oidc gives roles in {zone!r}, but the zones are {', '.join(settings.zones)}."
    for name, table in listeners(settings).items():
        if is_loopback(split_address(table.listen or "")[0]) or table.client_ca_file:
            continue
        if not table.cert_file:
            yield f"{name} listens on {table.listen} without TLS, in the clear. Set {name}.cert_file."
        if isinstance(table, HttpSettings) and not (table.token or table.token_file or settings.oidc.issuer):
            yield f"Anyone who reaches {table.listen} can read the page. Set http.token_file."
        if isinstance(table, BrokerSettings) and not table.username:
            yield f"Anyone who reaches {table.listen} can read, and publish samples. Set broker.username."
