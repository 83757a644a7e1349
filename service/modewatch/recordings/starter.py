"""Writes configuration as TOML."""

import json
from collections.abc import Sequence

from modewatch.model.channels import Channel
from modewatch.model.settings.zone import ZoneSettings

_STARTER_KEYS = ("window_s", "warning_pct", "critical_pct", "data_loss_s")
_LISTED_STATIONS = 12


def toml_text(text: str) -> str:
    """JSON's strings are TOML's, but for the character DEL."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def starter_configuration(channels: Sequence[str], url: str | None = None) -> str:
    """One zone with every station, and the settings that are most often changed, at their defaults."""
    stations = list(dict.fromkeys(Channel.parse(name).station for name in channels))
    listed = ", ".join(map(toml_text, stations[:_LISTED_STATIONS]))
    source = (
        ["[[sources]]", f"url = {toml_text(url)}"]
        if url
        else ["# [[sources]]", '# url = "tcp://host:4712?id=7"']
    )
    lines = [
        "version = 1",
        "",
        *source,
        "",
        f"# Stations ({len(stations)}): {listed}{', ...' if len(stations) > _LISTED_STATIONS else ''}",
        '# Give each synchronous area a zone of its own, with channels like "STATION.*".',
        "[zones.default]",
        'channels = ["*"]',
    ]
    for key in _STARTER_KEYS:
        field = ZoneSettings.model_fields[key]
        lines += [f"# {field.description}", f"{key} = {field.default}"]
    lines += ["", "# A known mode can have a name and levels of its own.", "# [[zones.default.modes]]"]
    return "\n".join([*lines, '# name = "north-south"', "# frequency_hz = 0.35", "# warning_pct = 6"])
