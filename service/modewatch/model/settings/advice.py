"""What a site tells the monitor so that its advice fits: what can be moved, what is known, what to do."""

from typing import Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from modewatch.model.messages import AlarmKind
from modewatch.model.settings.base import Section
from modewatch.model.settings.shape import ShapeSetting


class MovableFlow(Section):
    """Powers that an operator can move. The first entry that matches a channel holds for it."""

    channels: list[str] = Field(min_length=1)
    """Names or globs."""
    min_mw: float | None = None
    """No move goes under this. Power is positive out of the station."""
    max_mw: float | None = None
    """No move goes over this."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min_mw is not None and self.max_mw is not None and self.min_mw > self.max_mw:
            raise ValueError(f"min_mw ({self.min_mw:g}) is above max_mw ({self.max_mw:g})")
        return self


class LearnedLever(Section):
    """A power that a mode's damping has gone with."""

    channel: str
    """An active power."""
    pct_per_100_mw: float
    """Points of damping for 100 MW more."""
    std_per_100_mw: float = Field(ge=0)
    """The standard error of that."""
    usual_mw: float
    """The power at which the mode has its `usual_pct`."""
    seen_mw: tuple[float, float]
    """The range that it was learned in."""
    alike: dict[str, float] = {}
    """The powers that cannot be told from it, each with the MW that it moves for one MW of `channel`."""
    sure: bool = True
    """One that is only likely counts for the expected damping, but is neither published nor advised."""

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if not self.pct_per_100_mw or not all(self.alike.values()):
            raise ValueError(f"pct_per_100_mw of {self.channel!r} and the figures in alike must not be zero")
        if self.seen_mw[0] >= self.seen_mw[1]:
            raise ValueError(f"seen_mw of {self.channel!r} must be a lower and then a higher power")
        return self


class LearnedMode(Section):
    """How a mode's damping goes with the flows."""

    frequency_hz: float = Field(gt=0)
    """With `shape`, it tells which mode this is."""
    shape: dict[str, ShapeSetting] = {}
    """Its largest parts. Without any, the frequency alone decides."""
    usual_pct: float = Field(ge=-100, le=100)
    """The damping while each lever is at its `usual_mw`."""
    scatter_pct: float = Field(gt=0)
    """The standard deviation of the true damping about what the levers give."""
    hours: float = Field(ge=0)
    """The data that it rests on. The zone's own levers take over once it has learned for as long."""
    levers: list[LearnedLever] = Field(min_length=1)
    """The weightiest first."""

    @property
    def sure_levers(self) -> list[LearnedLever]:
        return [lever for lever in self.levers if lever.sure]


class ProcedureSetting(Section):
    """An instruction for the incidents that fit all of `mode`, `station` and `kind` that are given."""

    mode: str | None = None
    """The name of one of the zone's `modes`."""
    station: str | None = None
    """A name or glob: the source, where the swing is largest, a station to be moved, or one that is lost."""
    kind: AlarmKind | None = None
    """A kind of alarm."""
    text: str = Field(min_length=1, max_length=1000)
    """It is shown as plain text."""
    link: str | None = Field(None, max_length=1000)
    """An http or https address, which the monitor shows and never opens."""

    @field_validator("link")
    @classmethod
    def _is_a_web_address(cls, link: str | None) -> str | None:
        if link is not None:
            is_plain = link.isprintable() and " " not in link
            if not (
                link.lower().startswith(("http://", "https://")) and urlsplit(link).hostname and is_plain
            ):
                raise ValueError("a link must begin with http:// or https:// and a host, and hold no spaces")
        return link
