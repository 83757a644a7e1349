"""In which zones someone may read, and in which they may act."""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

from aiohttp import web

from modewatch.model.settings.oidc import OidcSettings

EVERY_ZONE = "*"
Value = TypeVar("Value")


class Roles(NamedTuple):
    """Each is the names of zones, or EVERY_ZONE among them."""

    viewer: frozenset[str] = frozenset([EVERY_ZONE])
    operator: frozenset[str] = frozenset([EVERY_ZONE])

    @classmethod
    def of(cls, groups: frozenset[str], settings: OidcSettings) -> "Roles":
        viewer, operator = (
            frozenset(zone for zone, named in table.items() if groups.intersection(named))
            for table in (settings.viewers, settings.operators)
        )
        return cls(viewer | operator, operator)

    def may_view(self, zone: str) -> bool:
        return bool({zone, EVERY_ZONE} & self.viewer)

    def may_act(self, zone: str) -> bool:
        return bool({zone, EVERY_ZONE} & self.operator)


def zones_shown(request: web.Request, zones: Mapping[str, Value]) -> dict[str, Value]:
    """Those that the sender may see. The guard lets no request through that would leave none."""
    roles = request.get("roles", Roles())
    return {name: value for name, value in zones.items() if roles.may_view(name)}
