"""The bytes: a zip of NumPy arrays, one of which is a JSON tree that refers to the rest."""

import io
import json
from typing import Any
from zipfile import ZipFile, is_zipfile

import numpy as np
from numpy.lib import format as npy

from modewatch.model.errors import InputError
from modewatch.monitor.saved import earlier, keeping, working
from modewatch.monitor.saved.records import VERSION, SavedMonitor
from modewatch.monitor.state import MonitorState

PIECE_BYTES = 1 << 16
MIGRATIONS = {1: earlier.from_version_1, 2: earlier.from_version_2}


def dump(state: MonitorState) -> bytes:
    arrays = working.Arrays()
    records = working.encode(keeping.keep(state).model_dump(), arrays)
    copy = working.encode(state, arrays)
    tree = json.dumps({"version": VERSION, "records": records, "code": working.CODE, "copy": copy})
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
    if tree["version"] in MIGRATIONS:
        return keeping.revive(MIGRATIONS[tree["version"]](tree["state"], arrays))
    if tree["code"] != working.CODE:
        return keeping.revive(SavedMonitor.model_validate(working.decode(tree["records"], arrays)))
    if not isinstance(state := working.decode(tree["copy"], arrays), MonitorState):
        raise ValueError("it holds no monitor")
    return state
