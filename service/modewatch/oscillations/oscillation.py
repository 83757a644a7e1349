"""One oscillation and its life.

It is born `undecided` from a spectral peak. The chain of stretches is read for as long as it lasts, so a
verdict can turn. One that is only a harmonic or an image of another is `derived`, and that other speaks for
it. One that has faded is remembered while its samples are in the rings: as `died`, so that their peak raises
nothing anew, or as `ended` if it was forced, since those samples must also be kept from the mode estimates.
An event that the table does not list changes nothing.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, Self

from modewatch.oscillations.harmonics import NUMBERS, multiple
from modewatch.oscillations.location import NOWHERE, EnergySource, Location
from modewatch.oscillations.narrowband import Span, hold_s, is_near
from modewatch.oscillations.reading import NATURAL_NATS, Reading, Stretch
from modewatch.oscillations.size import Grade, Size

Stage = Literal["undecided", "forced", "natural", "derived", "died", "ended", "gone"]
Event = Literal["forced", "natural", "explained", "unexplained", "faded", "forgotten"]

RICH = 3  # harmonics, from which a wave is taken to have sharp edges
DRIFT = 0.3  # of the way to the next harmonic
PEAK_BINS = 3  # to either side: two from the window, and one from the wandering

TRANSITIONS: dict[Stage, dict[Event, Stage]] = {
    "undecided": {
        "forced": "forced",
        "natural": "natural",
        "explained": "derived",
        "faded": "died",
        "forgotten": "gone",
    },
    "natural": {"forced": "forced", "explained": "derived", "faded": "died", "forgotten": "gone"},
    "forced": {"natural": "natural", "explained": "derived", "faded": "ended"},
    "derived": {"unexplained": "undecided", "faded": "gone", "forgotten": "gone"},
    "died": {"forgotten": "gone"},
    "ended": {"forgotten": "gone"},
}
OWN: tuple[Stage, ...] = ("undecided", "forced", "natural")
"""The stages of a swing that goes on and speaks for itself."""


@dataclass(frozen=True, eq=False)
class Oscillation:
    """What is known of one swing. Times are on the buffers' clock, and sizes in the rings' numbers."""

    frequency_hz: float
    signal: str
    """Where it stands out most."""
    found_s: float = 0.0
    seen_s: float = 0.0
    """When it was last known to be there."""
    absent_s: float = 0.0
    """The data since then, gaps aside."""
    window_s: float = 0.0
    """Of the longest spectrum that has shown it."""
    stage: Stage = "undecided"
    id: str = ""
    """Given when it is first published."""

    latest: Size | None = None
    size: Size | None = None
    """This update's measurement, and the last one from while it was there."""
    height: float = 0.0
    left: float = 0.0
    """The largest that it has been in that size's channel, and what is left of it there now."""
    lone_s: float = 0.0
    """For how long it has been at the warning level. Larger sizes count for more, small ones against."""
    is_sudden: bool = False
    """Whether it came as a burst, which is measured on the seconds that it has lasted."""
    is_loud: bool = False
    """Whether it has dwarfed the grid's usual swings."""
    died_away_s: Span | None = None
    """When it did so, once it has died away again."""
    earlier: dict[str, float] = field(default_factory=dict)
    """Its normal: by signal, the size before it rose."""
    onset_s: float | None = None
    """None if it was there from the start."""
    grades: dict[Grade, float] = field(default_factory=dict)
    """Those that it has reached, and for how many more seconds each holds if it shrinks."""
    harmonics: tuple[int, ...] = ()
    """The multiples of its frequency that swing with it."""
    possible_hz: tuple[float, ...] = ()
    """Of a fast swing: the true frequencies that the PMUs would read as this one."""

    location: Location = NOWHERE
    source: EnergySource | None = None
    """As published: that of the location, once it has held."""
    place: str | None = None
    """The last station that was named as its source."""
    moved_s: float | None = None
    """Since when the force has come from there, if it came from another station before."""

    reading: Reading | None = None
    read_s: float = -math.inf
    read_amplitude: float = math.inf
    stretches: tuple[Stretch, ...] = ()
    """Those of the reading, and those from before its samples."""
    verdict_nats: float = 0.0
    verdict_s: float = math.inf
    """The strongest evidence that its verdict has had, and when. Without a verdict, that for a force."""

    def after(self, event: Event) -> Self:
        stage = TRANSITIONS[self.stage].get(event, self.stage)
        return self if stage == self.stage else replace(self, stage=stage)

    @property
    def began_s(self) -> float:
        return max(self.found_s - self.window_s / 2, 0) if self.onset_s is None else self.onset_s

    @property
    def concern(self) -> float:
        """How many times the size that matters."""
        size = self.latest or self.size
        return size.least.latest if size else 0.0

    @property
    def evidence_nats(self) -> float:
        """For a force: that which the verdict rests on, or else the latest."""
        if self.stage in ("forced", "natural"):
            return self.verdict_nats if self.stage == "forced" else -self.verdict_nats
        return self.reading.forced_nats if self.reading and not self.reading.rough else 0.0

    @property
    def may_be_forced(self) -> bool:
        """Whether it is another swing's work, or has shown signs of a force that are no verdict yet."""
        was_told_to_wait = self.stage == "undecided" and self.verdict_nats > 0
        has_edges = bool(self.harmonics) and self.evidence_nats > -NATURAL_NATS
        return self.stage == "derived" or was_told_to_wait or has_edges

    @property
    def is_growing(self) -> bool:
        return self.stage == "natural" and bool(self.reading and self.reading.damping_ci_pct[1] < 0)

    def shown(self, amplitude: float) -> float:
        """A size in its channel, in the unit that an operator knows where there is one."""
        per_unit = self.size.per_unit if self.size and math.isfinite(self.size.per_unit) else 1
        return float(f"{amplitude * per_unit:.4g}")

    def is_near(self, frequency_hz: float) -> bool:
        """A large swing without a verdict may wander, so it claims the whole width of its peak."""
        wanders = self.id and self.stage == "undecided" and "high" in self.grades
        width_hz = PEAK_BINS / hold_s(max(self.frequency_hz, frequency_hz)) if wanders else 0
        return is_near(self.frequency_hz, frequency_hz) or abs(frequency_hz - self.frequency_hz) < width_hz

    @property
    def is_rich(self) -> bool:
        """A wave with sharp edges has more harmonics than can be seen singly, and they add up."""
        return len(self.harmonics) >= RICH

    def reaches(self, frequency_hz: float) -> bool:
        """Whether its edges make lines about there. They drift with its rhythm, the higher the further."""
        number = frequency_hz / self.frequency_hz
        is_beside = any(abs(number - own) < DRIFT for own in self.harmonics)
        return self.is_rich and (is_beside or number > NUMBERS[-1])

    def tones_hz(self) -> list[float]:
        return [self.frequency_hz * number for number in (1, *self.harmonics)]

    def numbers(self) -> list[int]:
        """Those of the harmonics that it may have, seen or not."""
        return list(range(2, 2 * max(self.harmonics)) if self.is_rich else self.harmonics)

    def may_sound(self, frequency_hz: float) -> bool:
        """Whether a peak there may be its own, or that of a harmonic."""
        return self.is_near(frequency_hz) or multiple(self.frequency_hz, frequency_hz) in self.numbers()
