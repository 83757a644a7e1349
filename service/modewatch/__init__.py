"""An oscillation monitor for power grids.

The names in `__all__` and the module `modewatch.client` are the public interface; the rest is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from modewatch.estimators.api import estimate, spectrum
    from modewatch.model.block import Block
    from modewatch.model.errors import InputError
    from modewatch.model.settings.zone import ZoneSettings
    from modewatch.monitor.monitor import Monitor
    from modewatch.recordings.reading import read

__all__ = ["Block", "InputError", "Monitor", "ZoneSettings", "estimate", "read", "spectrum"]

# Imported on first use, so that `modewatch --help` does not wait for numba.
_HOMES = {
    "Block": "model.block",
    "InputError": "model.errors",
    "Monitor": "monitor.monitor",
    "ZoneSettings": "model.settings.zone",
    "estimate": "estimators.api",
    "read": "recordings.reading",
    "spectrum": "estimators.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'modewatch' has no attribute {name!r}")
    return getattr(import_module(f"modewatch.{_HOMES[name]}"), name)
