"""A zip of one recording, such as the COMTRADE files that the page saves."""

import shutil
import tempfile
import weakref
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path, PurePosixPath

from modewatch.model.errors import InputError
from modewatch.recordings import formats
from modewatch.recordings.options import ReadOptions
from modewatch.recordings.reader import RecordingReader

MAX_UNPACKED_BYTES = 4 * 2**30
_RECORDINGS = {".cfg", ".cff", ".csv", ".tsv", ".parquet", ".pcap", ".pcapng"}


def open_file(path: Path, options: ReadOptions) -> RecordingReader:
    """Unpacks it to a temporary folder, which goes with the reader."""
    folder = Path(tempfile.mkdtemp(prefix="modewatch-"))
    try:
        reader = formats.open_file(_unpack(path, folder), options)
    except BaseException:
        shutil.rmtree(folder)
        raise
    weakref.finalize(reader.pieces, shutil.rmtree, folder, ignore_errors=True)
    return replace(reader, name=str(path))


def _unpack(path: Path, folder: Path) -> Path:
    """Under names of our own, so that no name in the zip can lead out of the folder."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = {PurePosixPath(info.filename.lower()): info for info in archive.infolist()}
            found = [name for name in members if name.suffix in _RECORDINGS and not name.name.startswith(".")]
            found = [name for name in found if name.suffix == ".cfg"] or found
            if len(found) != 1:
                raise InputError(f"it holds {len(found)} recordings. Unpack it, and name the files to read")
            wanted = [name for name in (found[0], found[0].with_suffix(".dat")) if name in members]
            if sum(members[name].file_size for name in wanted) > MAX_UNPACKED_BYTES:
                raise InputError(f"it holds over {MAX_UNPACKED_BYTES >> 30} GB. Unpack it first")
            for name in wanted:
                with (
                    archive.open(members[name]) as packed,
                    (folder / f"packed{name.suffix}").open("wb") as file,
                ):
                    shutil.copyfileobj(packed, file)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"the zip is damaged or locked ({error}). Copy it again, or unpack it") from None
    return folder / f"packed{found[0].suffix}"
