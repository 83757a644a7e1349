"""One oscillation and its life.

It is born `undecided` from a spectral peak, or from a mode that looks weak. The evidence is weighed for
as long as it lasts, so a verdict can turn. One that is only a harmonic or an image of another is
`derived`, and that other speaks for it. A forced one that has faded stays as `ended` while its samples
are in the rings, since they must be kept from the mode estimates. An event that the table does not list
changes nothing.
"""

from dataclasses import dataclass, field
from typing import Literal

from modewatch.oscillations.evidence import Lead
from modewatch.oscillations.location import NOWHERE, EnergySource, Location
from modewatch.oscillations.narrowband import reach_hz

Stage = Literal["undecided", "forced", "natural", "derived", "ended", "gone"]
Event = Lead | Literal["explained", "unexplained", "faded", "forgotten"]
Grade = Literal["matters", "high", "critical"]

TRANSITIONS: dict[Stage, dict[Event, Stage]] = {
    "undecided": {
        "forced": "forced",
        "natural": "natural",
        "surely_natural": "natural",
        "explained": "derived",
        "faded": "gone",
    },
    "natural": {"forced": "forced", "doubtful": "undecided", "explained": "derived", "faded": "gone"},
    "forced": {"surely_natural": "natural", "explained": "derived", "faded": "ended"},
    "derived": {"unexplained": "undecided", "faded": "gone"},
    "ended": {"forgotten": "gone"},
}


@dataclass(eq=False)
class Oscillation:
    """What is known of one swing. Times are on the buffers' clock, and sizes in the rings' numbers."""

    frequency_hz: float = 0.0
    signal: str = ""
    """Where it stands out most."""
    contrast_db: float = 0.0
    window_s: float = 0.0
    """Of the shortest spectrum that has shown it."""
    found_s: float = 0.0
    seen_s: float = 0.0
    stage: Stage = "undecided"
    id: str = ""
    """Given when it is first published."""
    absent_s: float = 0.0
    narrow_s: float = float("-inf")
    """When it last gave cause to be judged. A healthy mode makes peaks too, but broad and passing ones."""

    weak: bool = False
    """Whether the mode at its frequency looks weak."""
    weak_s: float = 0.0
    """For how long it has."""

    # How large is it?
    channel: str = ""
    """Where it is largest beside the level that matters."""
    size: float = 0.0
    per_unit: float = float("nan")
    concern: float = 0.0
    """How many times that level."""
    earlier: dict[str, float] = field(default_factory=dict)
    """Its normal: by signal, the size before it rose."""
    rise: float = 0.0
    """How many times that size it is."""
    usual: float = 0.0
    """Its size in `signal` over the last minute or so."""
    grades: dict[Grade, float] = field(default_factory=dict)
    """Those that it has reached, and for how many more seconds each holds if it shrinks."""
    onset_s: float | None = None
    """None if it was there from the start."""
    since_s: float | None = None
    """The start that its alarms tell of. It stays, though the onset is estimated anew."""
    growing: bool = False
    """At a steady rate, as of the last judgement."""
    grew_nats: float = 0.0
    """The most that such growth has said for a natural cause."""

    # Where does it come from?
    location: Location = NOWHERE
    source: EnergySource | None = None
    """As published: that of the location, once it has held."""

    # Why?
    evidence: dict[str, float] = field(default_factory=dict)
    usual_hz: float = 0.0
    """Its frequency over the last minutes, while it is high."""
    judged_s: float = float("-inf")
    harmonics: list[int] = field(default_factory=list)
    strong_harmonics: int = 0
    reference: str = ""
    """The channel that a forced one's phasor refers to, for life."""

    def take(self, event: Event | None) -> None:
        if event:
            self.stage = TRANSITIONS[self.stage].get(event, self.stage)

    @property
    def began_s(self) -> float:
        if self.since_s is not None:
            return self.since_s
        return self.found_s - min(self.window_s, self.found_s) / 2 if self.onset_s is None else self.onset_s

    def is_near(self, frequency_hz: float) -> bool:
        return abs(frequency_hz - self.frequency_hz) <= reach_hz(self.frequency_hz)

    def has_tone(self, frequency_hz: float) -> bool:
        return any(abs(tone_hz - frequency_hz) <= reach_hz(tone_hz) for tone_hz in self.tones_hz())

    def tones_hz(self) -> list[float]:
        return [self.frequency_hz * number for number in (1, *self.harmonics)]
