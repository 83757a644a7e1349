"""An oscillation monitor for power grids.

The names in `__all__` and the module `modewatch.client` are the public interface; the rest is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from modewatch.model.block import Block
    from modewatch.model.errors import InputError
    from modewatch.model.settings.zone import ZoneSettings

__all__ = ["Block", "InputError", "ZoneSettings"]

# Imported on first use, so that `modewatch --help` does not wait for numba.
_HOMES = {
    "Block": "model.block",
    "InputError": "model.errors",
    "ZoneSettings": "model.settings.zone",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'modewatch' has no attribute {name!r}")
    return getattr(import_module(f"modewatch.{_HOMES[name]}"), name)
