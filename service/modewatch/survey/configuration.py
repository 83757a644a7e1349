"""The survey's suggestions as TOML: by themselves, and worked into the configuration that it was given."""

import shutil
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit

from modewatch.model.settings.loading import anchor_paths, read_text
from modewatch.model.settings.zone import ZoneSettings
from modewatch.survey.levers import as_settings
from modewatch.survey.normals import Normal
from modewatch.survey.progress import whole
from modewatch.survey.results import Results
from modewatch.survey.sizes import SizeAdvice

NAMED_HZ = (0.05, 5.0)  # what a named mode's frequency may be
LEAST_TOLERANCE_HZ = 0.03


def write_thresholds(path: Path, results: Results) -> None:
    """It has only tables that a starter configuration lacks, so it also serves at the end of one."""
    zones = {}
    for name, zone in results.zones.items():
        tables: dict[str, Any] = {} if zone.channels == ["*"] else {"channels": zone.channels}
        tables |= {own.setting: own.levels.model_dump() for own in results.sizes[name]}
        modes = list(_named_modes(results.normals, name, zone, may_lower=True))
        zones[name] = tables | {"modes": modes} if modes else tables
    heading = "\n# Levels that suit the surveyed recordings. Read the report before you use them.\n"
    is_empty = zones == {"default": {}}
    with whole(path) as draft:
        draft.write_text(heading + ("" if is_empty else tomlkit.dumps({"zones": zones})), encoding="utf-8")


def write_configuration(path: Path, given: Path | None, results: Results) -> None:
    """Keeps all of the given one, comments too. No mode's damping level is lowered: that could mute it."""
    text = read_text(given) if given else "version = 1\n"
    edited, plain = (
        _with_suggestions(parse(text), given, results) for parse in (tomlkit.parse, tomllib.loads)
    )
    text = tomlkit.dumps(edited)
    if tomllib.loads(text) != plain:  # tomlkit can put a new table among dotted keys, which it then swallows
        text = tomlkit.dumps(plain)
    heading = (
        "# With the levels, named modes and levers that a survey has found. Its report has the grounds.\n"
    )
    with whole(path) as draft:
        draft.touch()
        if given:  # it may hold a password
            shutil.copymode(given, draft)
            draft.chmod(draft.stat().st_mode | 0o200)
        draft.write_text(heading + text.removeprefix(heading), encoding="utf-8", newline="")


def _with_suggestions(document: Any, given: Path | None, results: Results) -> Any:
    if given:
        anchor_paths(document, given.resolve().parent)
    for name, zone in results.zones.items():
        if name not in document.get("zones", {}):
            document["zones"] = {name: {"channels": zone.channels}}
        table = document["zones"][name]
        for setting, levels in _raised(results.sizes[name], zone).items():
            table.setdefault(setting, {}).update(levels)
        known = {mode.name for mode in zone.modes}
        named = _named_modes(results.normals, name, zone, may_lower=False)
        if (new := [mode for mode in named if mode["name"] not in known]) and "modes" in table:
            table["modes"].extend(new)
        elif new:
            table["modes"] = new
        if name in results.lessons and (learned := as_settings(results.lessons[name])):
            table["learned_modes"] = learned
    return document


def _raised(advice: Sequence[SizeAdvice], zone: ZoneSettings) -> dict[str, Mapping[str, float]]:
    return {
        own.setting: own.levels.model_dump() for own in advice if own.levels != getattr(zone, own.setting)
    }


def _named_modes(
    normals: Sequence[Normal], name: str, zone: ZoneSettings, may_lower: bool
) -> Iterator[dict[str, Any]]:
    for normal in normals:
        low_hz, _, median_hz, _, high_hz = normal.frequency_hz
        if (
            normal.zone == name
            and NAMED_HZ[0] <= median_hz <= NAMED_HZ[1]
            and (levels := normal.levels_pct(zone))
        ):
            tolerance_hz = round(max(high_hz - low_hz, LEAST_TOLERANCE_HZ), 3)
            mode = {"name": normal.mode, "frequency_hz": round(median_hz, 3), "tolerance_hz": tolerance_hz}
            if may_lower or levels[1] > zone.warning_pct:
                mode |= {"warning_pct": levels[1], "critical_pct": levels[0]}
            yield mode
