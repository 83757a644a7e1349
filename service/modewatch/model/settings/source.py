"""Where live samples come from."""

from pydantic import Field

from modewatch.model.settings.base import Section


class SourceSettings(Section):
    """One PMU, concentrator or MQTT feed."""

    url: str
    """Such as `tcp://host:4712?id=7` or `mqtt://host:1883/pmu/#`."""
    delay_s: float = Field(0.0, ge=0, le=1)
    """The PMUs' own filter delay, where their stamps do not make up for it."""
