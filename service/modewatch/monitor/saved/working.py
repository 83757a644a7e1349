"""A copy of the engine's own objects, saved beside the records so that the same code can go on exactly.

It is no format. Any other code ignores it, and rebuilds the engine from the records.
"""

import sys
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from modewatch.conditioning.ring import Ring
from modewatch.conditioning.signals import Signals

ENGINE = (
    *("advice", "alarms", "conditioning", "estimators.streaming", "model", "model.settings"),
    *("modes", "monitor", "oscillations"),
)
_FILES = [sorted(Path(__file__).parents[2].joinpath(*name.split(".")).glob("*.py")) for name in ENGINE]
CODE = zlib.crc32(b"".join(file.read_bytes() for files in _FILES for file in files))
"""A checksum of the code that gives the copy its meaning. Taken at import, as an upgrade replaces files."""


class Arrays(dict[str, Any]):
    """Those of one archive, by name. One that both the records and the copy hold is stored once."""

    def __init__(self) -> None:
        self._names: dict[object, str] = {}

    def name_of(self, array: np.ndarray) -> str:
        key = array.ctypes.data, array.shape, array.strides, array.dtype
        self[name := self._names.setdefault(key, f"a{len(self)}")] = array
        return name


def encode(value: Any, arrays: Arrays) -> Any:
    """Plain values stand for themselves, and all else is a pair of a tag and its content."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, complex):
        return ["complex", [value.real, value.imag]]
    if isinstance(value, np.ndarray):
        return ["array", arrays.name_of(value)]
    kind = type(value)
    if kind in (list, tuple):
        return [kind.__name__, [encode(item, arrays) for item in value]]
    if kind is dict:
        return ["dict", {name: encode(part, arrays) for name, part in value.items()}]
    tag = f"{kind.__module__}:{kind.__name__}"
    if isinstance(value, BaseModel):
        return [tag, value.model_dump()]
    return [tag, {name: encode(part, arrays) for name, part in _parts(value).items()}]


def decode(tree: Any, arrays: Any) -> Any:
    if not isinstance(tree, list):
        return tree
    tag, content = tree
    if tag in ("complex", "array"):
        return complex(*content) if tag == "complex" else arrays[content]
    if tag in ("list", "tuple"):
        items = [decode(item, arrays) for item in content]
        return items if tag == "list" else tuple(items)
    if tag != "dict" and issubclass(kind := _engine_class(tag), BaseModel):
        return kind.model_validate(content)
    parts = {name: decode(part, arrays) for name, part in content.items()}
    if tag == "dict":
        return parts
    if kind in (Ring, Signals) or issubclass(kind, tuple):
        return (Ring.holding if kind is Ring else kind)(**parts)
    value = object.__new__(kind)
    for name, part in parts.items():
        object.__setattr__(value, name, part)
    return value


def _parts(value: Any) -> dict[str, Any]:
    if isinstance(value, Ring):
        return {"values": value.values}
    if isinstance(value, Signals):
        return {"channels": value.channels, "dead": value.dead}
    if isinstance(value, tuple):
        return value._asdict()  # type: ignore[attr-defined]
    return (
        vars(value)
        if hasattr(value, "__dict__")
        else {name: getattr(value, name) for name in value.__slots__}
    )


def _engine_class(tag: str) -> Any:
    """Nothing but a class that the engine has defined is ever built from a file."""
    module, _, name = tag.partition(":")
    kind = getattr(sys.modules.get(module), name, None)
    is_engine = module.removeprefix("modewatch.").rpartition(".")[0] in ENGINE and module.startswith(
        "modewatch."
    )
    if not (is_engine and isinstance(kind, type) and kind.__module__ == module):
        raise ValueError(f"{tag!r} is no part of a monitor")
    return kind
