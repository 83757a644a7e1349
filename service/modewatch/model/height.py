"""Which of the many things said about a swing stands for it: the one from its height.

A swing that fades says ever less, and what is said of the noise after its end is wrong.
"""

from typing import Generic, NamedTuple, Self, TypeVar

from modewatch.model.messages import Alarm, Cause, Incident, SustainedSwing
from modewatch.model.settings.zone import ZoneSettings

NEAR_HEIGHT = 0.5  # of its largest size. Under this, a force that has stopped may be a mode ringing down
GONE = 0.1  # of its largest size. Under this, what is measured may be the grid's usual noise

# The other kinds say how large a swing is, and not why.
CAUSES: dict[str, Cause] = {"forced_oscillation": "forced", "low_damping": "natural"}
_USUAL = ZoneSettings()
# The size that matters in each unit, by which sizes in different channels compare.
LEAST: dict[str | None, float] = {
    "mHz": _USUAL.size_mhz.least,
    "MW": _USUAL.size_mw.least,
    "Mvar": _USUAL.size_mw.least,
    "%": _USUAL.size_voltage_pct.least,
}

Statement = Alarm | Incident | SustainedSwing
Said = TypeVar("Said", bound=Statement)


class Size(NamedTuple):
    """How large a swing was, where, and at which frequency."""

    amplitude: float | None
    unit: str | None
    channel: str | None
    frequency_hz: float | None

    @classmethod
    def of(cls, said: Statement) -> Self:
        return cls(said.amplitude, said.unit, said.channel, said.frequency_hz)

    @classmethod
    def at_height(cls, swing: SustainedSwing) -> Self:
        """A swing knows its own peak, which can lie between two messages."""
        return cls.of(swing)._replace(amplitude=max(swing.amplitude, swing.height or 0))

    def share_of(self, other: "Size") -> float:
        """1 where the two cannot be compared.

        >>> Size(30, "MW", "G1.p", 0.6).share_of(Size(60, "MW", "G2.p", 0.6))
        0.5
        """
        is_comparable = self.unit == other.unit or (self.unit in LEAST and other.unit in LEAST)
        if self.amplitude is None or not other.amplitude or not is_comparable:
            return 1.0
        return self.amplitude / LEAST.get(self.unit, 1) / (other.amplitude / LEAST.get(other.unit, 1))

    def exceeds(self, other: "Size", factor: float = 1.0) -> bool:
        """A size in a unit that compares with others also replaces one that has no such unit."""
        if (self.unit in LEAST) != (other.unit in LEAST):
            return self.unit in LEAST
        return self.share_of(other) > factor


def cause_of(said: Statement) -> Cause:
    return said.cause if isinstance(said, SustainedSwing) else CAUSES.get(said.kind, "undecided")


class Height(Generic[Said]):
    """Follows the statements about one swing, and keeps the one that stands for it."""

    def __init__(self, first: Said) -> None:
        self.told = first
        self.largest = Size.of(first)

    def reach(self, size: Size) -> None:
        """The swing is known to have been this large."""
        if size.exceeds(self.largest):
            self.largest = size

    def add(self, said: Said) -> None:
        self.reach(Size.of(said))
        if self._replaces(said):
            self.told = said

    def _replaces(self, later: Said) -> bool:
        earlier = self.told
        if self._rank(later) != self._rank(earlier):
            return self._rank(later) > self._rank(earlier)
        is_near = Size.of(later).share_of(self.largest) >= NEAR_HEIGHT
        if is_near and (cause_of(later), _source(later)) != (cause_of(earlier), _source(earlier)):
            return True  # a new verdict at the height rests on more data than the old
        if (share := Size.of(later).share_of(Size.of(earlier))) != 1:
            return share > 1
        if later.amplitude:  # a size that is repeated is being held, after the swing has eased
            return _gravity(later) > _gravity(earlier)
        return _gravity(later) >= _gravity(earlier)

    def _rank(self, said: Said) -> tuple[bool, ...]:
        """A cause says more than a size, and a source more than none."""
        share = Size.of(said).share_of(self.largest)
        is_near = share >= NEAR_HEIGHT
        return share >= GONE, cause_of(said) != "undecided", is_near, is_near and _source(said) is not None


def _source(said: Statement) -> str | None:
    """A weak mode is the whole grid's. A station can stand out as it dies away, so that earns no rank."""
    return None if cause_of(said) == "natural" else said.source


def _gravity(said: Statement) -> tuple[bool, int]:
    """The height of what has no size, such as a loss of data."""
    if isinstance(said, SustainedSwing):
        return False, 0
    return said.severity == "critical", len(getattr(said, "stations_lost", None) or ())
