"""A mode's shape in a configuration."""

from pydantic import Field

from modewatch.model.settings.base import Section


class ShapeSetting(Section):
    """One channel's part in a mode, as messages and `estimate` give it."""

    magnitude: float = Field(ge=0)
    angle_deg: float = 0.0
