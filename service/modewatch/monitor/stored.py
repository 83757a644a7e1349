"""A monitor's state as bytes: a zip of NumPy arrays, one of which is a JSON tree that refers to the rest.

The tree names classes and their attributes. A change to either needs a new VERSION and a migration.
"""

import io
import json
from typing import Any
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy
from pydantic import BaseModel

from modewatch.alarms import book, data_loss, forced, high_amplitude, low_damping
from modewatch.conditioning import cleaning, history, intake, ring, signals
from modewatch.detection import bands, disturbance, line, lines
from modewatch.estimators.streaming import activity, rrls, sliding_dmd
from modewatch.model import block, messages, spectrum
from modewatch.model.errors import InputError
from modewatch.monitor import analysis, phasors
from modewatch.monitor.state import State
from modewatch.tracking import ambient, components, recent, sightings, tracker

VERSION = 1
PIECE_BYTES = 1 << 16

# Nothing else is ever built from a file.
_KINDS: list[type] = [
    *(State, analysis.Analysis, analysis.Findings, phasors.Feed, phasors.Target),
    *(book.Book, book.Condition, data_loss.DataLoss, forced.ForcedOscillation),
    *(high_amplitude.HighAmplitude, low_damping.LowDamping, low_damping.Watch),
    *(cleaning.Cleaner, history.History, intake.Intake, intake.Run, ring.Ring, signals.Signals, signals.Flow),
    *(bands.Bands, disturbance.Disturbances, line.Line, lines.Lines),
    *(activity.ActivityFit, activity.Offsets, rrls.RrlsBank, sliding_dmd.SlidingDmd),
    *(
        ambient.Ambient,
        components.Components,
        recent.Change,
        sightings.Sighting,
        tracker.Track,
        tracker.Tracker,
    ),
    *(block.Block, spectrum.SpectrumColumn),
    *(messages.Alarm, messages.Forced, messages.Mode, messages.Ringdown, messages.SourceShare),
]
_BY_NAME = {kind.__name__: kind for kind in _KINDS}


def dump(state: State) -> bytes:
    arrays: dict[str, Any] = {}
    tree = json.dumps({"version": VERSION, "state": _encode(state, arrays)})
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


def load(data: bytes) -> State:
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            tree = json.loads(arrays["tree"].tobytes())
            state = _decode(tree["state"], arrays) if tree["version"] == VERSION else None
    except Exception as error:
        raise InputError(f"the monitor's saved state is damaged ({error}); start without it") from None
    if not isinstance(state, State):
        raise InputError(
            f"the monitor's saved state has version {tree['version']}, and this release reads {VERSION}; "
            "upgrade modewatch, or start without it"
        )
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
    tag = type(value).__name__
    if tag in ("list", "tuple"):
        return [tag, [_encode(item, arrays) for item in value]]
    if tag != "dict" and _BY_NAME.get(tag) is not type(value):
        raise TypeError(f"{tag} is not listed among the kinds that can be saved")
    if isinstance(value, BaseModel):
        return [tag, value.model_dump()]
    if tag == "dict":
        parts = value
    elif names := getattr(value, "_fields", None) or getattr(value, "__slots__", None):
        parts = {name: getattr(value, name) for name in names}
    else:
        parts = vars(value)
    return [tag, {name: _encode(part, arrays) for name, part in parts.items()}]


def _decode(tree: Any, arrays: Any) -> Any:
    if not isinstance(tree, list):
        return tree
    tag, content = tree
    if tag == "complex":
        return complex(*content)
    if tag == "array":
        return arrays[content]
    if tag in ("list", "tuple"):
        items = [_decode(item, arrays) for item in content]
        return items if tag == "list" else tuple(items)
    kind = dict if tag == "dict" else _BY_NAME[tag]
    if issubclass(kind, BaseModel):
        return kind.model_validate(content)
    parts = {name: _decode(part, arrays) for name, part in content.items()}
    if issubclass(kind, dict | tuple):
        return parts if kind is dict else kind(**parts)
    value: object = object.__new__(kind)
    for name, part in parts.items():
        object.__setattr__(value, name, part)
    return value
