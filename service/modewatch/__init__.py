"""An oscillation monitor for power grids.

The names in `__all__` and the module `modewatch.client` are the public interface; the rest is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from modewatch.model.version import __version__ as __version__

if TYPE_CHECKING:
    from modewatch.api import estimate, pool, spectrogram, spectrum, track
    from modewatch.model.block import Block
    from modewatch.model.errors import InputError
    from modewatch.model.settings.zone import ZoneSettings
    from modewatch.monitor.monitor import Monitor
    from modewatch.workbench.energy import energy_flow
    from modewatch.workbench.model_check import compare
    from modewatch.workbench.recording import read
    from modewatch.workbench.study import replay

__all__ = [
    "Block",
    "InputError",
    "Monitor",
    "ZoneSettings",
    "compare",
    "energy_flow",
    "estimate",
    "pool",
    "read",
    "replay",
    "spectrogram",
    "spectrum",
    "track",
]

# Imported on first use, so that `modewatch --help` does not wait for numba.
_HOMES = {
    "Block": "model.block",
    "InputError": "model.errors",
    "Monitor": "monitor.monitor",
    "ZoneSettings": "model.settings.zone",
    "compare": "workbench.model_check",
    "energy_flow": "workbench.energy",
    "estimate": "api",
    "pool": "api",
    "read": "workbench.recording",
    "replay": "workbench.study",
    "spectrogram": "api",
    "spectrum": "api",
    "track": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'modewatch' has no attribute {name!r}")
    return getattr(import_module(f"modewatch.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
