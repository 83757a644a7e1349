"""The bytes: a zip of NumPy arrays, one of which is a JSON tree that refers to the rest."""

import io
import json
from dataclasses import is_dataclass
from typing import Any
from zipfile import ZipFile, is_zipfile

import numpy as np
from numpy.lib import format as npy
from pydantic import BaseModel

from modewatch.model.errors import InputError
from modewatch.monitor.saved import version_1
from modewatch.monitor.saved.schema import CODE, MESSAGES, RECORDS, VERSION, WORKING, Layout
from modewatch.monitor.state import MonitorState

PIECE_BYTES = 1 << 16

_TAGS = {layout.kind: tag for tag, layout in RECORDS.items()} | {kind: tag for tag, kind in MESSAGES.items()}
_WORKING = {kind.__name__: kind for kind in WORKING}


def dump(state: MonitorState) -> bytes:
    arrays: dict[str, Any] = {}
    tree = json.dumps({"version": VERSION, "code": CODE, "state": _encode(state, arrays)})
    arrays["tree"] = np.frombuffer(tree.encode(), np.uint8)
    # What `np.savez` writes, but in small pieces: a copy of megabytes would hold up every other thread.
    pieces = _Pieces()
    with ZipFile(pieces, "w") as archive:  # type: ignore[call-overload]
        for name, array in arrays.items():
            header, data = npy.header_data_from_array_1_0(array), array.ravel("A").view(np.uint8)
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                npy.write_array_header_1_0(file, header)
                for start in range(0, len(data), PIECE_BYTES):
                    file.write(data[start : start + PIECE_BYTES].tobytes())
    return b"".join(pieces)


class _Pieces(list[bytes]):
    def write(self, piece: bytes) -> int:
        self.append(piece)
        return len(piece)

    def flush(self) -> None:
        pass


def load(data: bytes) -> MonitorState:
    try:
        if not is_zipfile(file := io.BytesIO(data)):
            raise ValueError("it is no whole zip archive")
        file.seek(0)
        with np.load(file, allow_pickle=False) as arrays:
            tree = json.loads(arrays["tree"].tobytes())
            if (version := tree["version"]) <= VERSION:
                return _state(tree, arrays)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        raise InputError(
            f"the monitor's saved state is damaged, or is some other file ({cause}); start without it"
        ) from None
    raise InputError(
        f"the monitor's saved state has version {version}, and this release reads up to {VERSION}; "
        "upgrade modewatch, or start without it"
    )


def _state(tree: Any, arrays: Any) -> MonitorState:
    same_code = tree["version"] == VERSION and tree["code"] == CODE
    if tree["version"] == 1:
        state = version_1.migrate(tree["state"], arrays)
    else:
        state = _decode(tree["state"], arrays, working=same_code)
    if not isinstance(state, MonitorState):
        raise ValueError("it holds no monitor")
    if not same_code:
        state.fit_next()
    return state


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    """Plain values stand for themselves, and all else is a pair of a tag and its content."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, complex):
        return ["complex", [value.real, value.imag]]
    if isinstance(value, np.ndarray):
        arrays[name := f"a{len(arrays)}"] = value
        return ["array", name]
    kind = type(value)
    if kind in (list, tuple):
        return [kind.__name__, [_encode(item, arrays) for item in value]]
    if isinstance(value, BaseModel):
        return [_TAGS[kind], value.model_dump()]
    if kind is dict or kind in WORKING:
        tag, parts = kind.__name__, value if kind is dict else vars(value)
    else:
        layout = RECORDS[tag := _TAGS[kind]]
        parts = {field: getattr(value, attribute) for field, attribute in layout.attributes().items()}
    return [tag, {name: _encode(part, arrays) for name, part in parts.items()}]


def _decode(tree: Any, arrays: Any, working: bool) -> Any:
    if not isinstance(tree, list):
        return tree
    tag, content = tree
    if tag == "complex":
        return complex(*content)
    if tag == "array":
        return arrays[content]
    if tag in ("list", "tuple"):
        items = [_decode(item, arrays, working) for item in content]
        return items if tag == "list" else tuple(items)
    if tag in MESSAGES:
        return MESSAGES[tag].model_validate(content)
    if layout := RECORDS.get(tag):
        names = layout.attributes(working)
        return _built(
            layout, {names[n]: _decode(p, arrays, working) for n, p in content.items() if n in names}
        )
    parts = {name: _decode(part, arrays, working) for name, part in content.items()}
    if tag == "dict":
        return parts
    value: object = object.__new__(_WORKING[tag])
    vars(value).update(parts)
    return value


def _built(layout: Layout, parts: dict[str, Any]) -> Any:
    if layout.build or is_dataclass(layout.kind) or issubclass(layout.kind, tuple):
        return (layout.build or layout.kind)(**parts)
    value = layout.kind()
    vars(value).update(parts)
    return value
