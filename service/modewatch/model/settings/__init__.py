"""The configuration file, one class a table."""

from typing import Literal

from modewatch.model.settings.base import Section
from modewatch.model.settings.source import SourceSettings
from modewatch.model.settings.zone import ZoneSettings


class Settings(Section):
    """The whole configuration."""

    version: Literal[1] = 1
    """The format of this file."""
    sources: list[SourceSettings] = []
    """Where live samples come from."""
    zones: dict[str, ZoneSettings] = {"default": ZoneSettings()}
    """By name."""
