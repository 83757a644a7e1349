"""Writes configuration as TOML."""

import json
from collections.abc import Mapping, Sequence

from modewatch.model.channels import Channel
from modewatch.model.settings.source import ChannelSettings
from modewatch.model.settings.zone import ZoneSettings
from modewatch.recordings.inspection import TerminalPower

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


def channels_table(powers: Sequence[TerminalPower], given: Mapping[str, ChannelSettings]) -> str:
    """The configuration's corrections, with an empty one for each terminal. As it is, it changes nothing."""
    remarks = dict.fromkeys(given, "") | {power.key: _remark(power) for power in powers}
    entries = {key: f"{toml_text(key)} = {_inline(given.get(key))}" for key in remarks}
    width = max(map(len, entries.values()), default=0)
    lines = [
        "[channels]",
        "# Power is positive out of a station, so a plant that takes it in has a reversed current.",
        "# Any station, terminal or channel can have a line. Between its braces may stand:",
        '#   reverse = true, voltage = "STATION.BUS2.vm", scale = 1000, offset = 50, rename = "NEW",',
        "#   skip = true, and for a station accept_flagged = true",
        *(
            f"{entries[key]:{width}}  # {remark}" if remark else entries[key]
            for key, remark in remarks.items()
        ),
    ]
    return "\n".join(lines)


def _inline(settings: ChannelSettings | None) -> str:
    fields = settings.model_dump(exclude_unset=True) if settings else {}
    pairs = [
        f"{key} = {toml_text(value) if isinstance(value, str) else json.dumps(value)}"
        for key, value in fields.items()
    ]
    return f"{{ {', '.join(pairs)} }}" if pairs else "{}"


def _remark(terminal: TerminalPower) -> str:
    if terminal.why_not:
        return f"no power: {terminal.why_not}"
    size = f"{terminal.power:,.1f}" if abs(terminal.power) >= 1 else f"{terminal.power:.2g}"
    remark = f"{size} {terminal.unit}" + (f" with {terminal.voltage}" if terminal.voltage else "")
    return "".join(letter if letter.isprintable() else "?" for letter in remark)
