"""Each named mode's IDCODE. A controller acts on it, so it must never come to stand for another mode.

It follows from the names of the zone and the mode, so it is the same without a disk and on every member of a
cluster. A file remembers all that were ever given out, for the rare case that two names lead to one number.
"""

import json
import logging
import zlib
from typing import Literal

from pydantic import BaseModel, ValidationError

from modewatch.model.errors import InputError
from modewatch.model.settings import Settings
from modewatch.storage import last_run, reserve
from modewatch.storage.files import replace_whole

log = logging.getLogger(__name__)

FILE_NAME = "idcodes.json"
FIRST_DERIVED, LAST = 1000, 65534  # lower ones are left to users, and to modes that were once counted from 1


class GivenIdcodes(BaseModel):
    """What the file holds."""

    version: Literal[1] = 1
    zones: dict[str, dict[str, int]] = {}
    """By zone and mode, also of those that have left the configuration."""


def check_mode_idcodes(settings: Settings) -> None:
    for zone, chosen in settings.c37118_output.mode_idcodes.items():
        named = {mode.name for mode in settings.zones[zone].modes} if zone in settings.zones else set()
        if unknown := chosen.keys() - named:
            raise InputError(
                f"c37118_output: zone {zone!r} has no named mode {min(unknown)!r}. Check the names."
            )


def mode_idcodes(settings: Settings, names: dict[str, list[str]]) -> dict[str, dict[str, int]]:
    """By zone and mode, for these `names`. It blocks on the disk."""
    given = _recalled(settings, names)
    for zone, modes in names.items():
        chosen = settings.c37118_output.mode_idcodes.get(zone, {})
        kept = {mode: code for mode, code in given.zones.get(zone, {}).items() if code not in chosen.values()}
        own = given.zones[zone] = kept | chosen
        taken = {code for codes in given.zones.values() for code in codes.values()}
        for mode in sorted(set(modes) - own.keys()):
            own[mode] = _derived(zone, mode, taken)
            taken.add(own[mode])
    _store(settings, given)
    return given.zones


def _derived(zone: str, mode: str, taken: set[int]) -> int:
    """
    >>> _derived("default", "inter-area", set()), _derived("default", "inter-area", {37586})
    (37586, 37587)
    """
    count, start = LAST + 1 - FIRST_DERIVED, zlib.crc32(json.dumps([zone, mode]).encode())
    codes = (FIRST_DERIVED + (start + step) % count for step in range(count))
    return next(code for code in codes if code not in taken)


def _recalled(settings: Settings, names: dict[str, list[str]]) -> GivenIdcodes:
    folder = settings.storage.folder
    try:
        return GivenIdcodes.model_validate_json((folder / FILE_NAME).read_bytes())
    except FileNotFoundError:
        # Releases without a reserve counted the modes from 1, and their controllers must go on working.
        if (folder / last_run.FILE_NAME).exists() and not (folder / reserve.FILE_NAME).exists():
            counted = {zone: {mode: at for at, mode in enumerate(modes, 1)} for zone, modes in names.items()}
            return GivenIdcodes(zones=counted)
    except (OSError, ValidationError):
        log.warning("%s cannot be read, so the modes' IDCODEs follow from their names.", folder / FILE_NAME)
    return GivenIdcodes()


def _store(settings: Settings, given: GivenIdcodes) -> None:
    path, data = settings.storage.folder / FILE_NAME, given.model_dump_json().encode()
    try:
        if not path.exists() or path.read_bytes() != data:
            replace_whole(path, [data])
    except OSError as error:
        log.warning("Cannot write %s: %s.", path, error.strerror)
