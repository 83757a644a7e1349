"""One narrow peak in the spectrum, followed over time."""

from dataclasses import dataclass, field

from modewatch.detection.narrowband import alias_hz
from modewatch.detection.verdict import Kind
from modewatch.estimators.mode import BAND_HZ

PLAIN_HARMONICS = 5  # higher ones fit almost any frequency, so they count only once others are seen
RICH = 3
MAX_HARMONIC = 49


@dataclass(eq=False)
class Line:
    """Times are on the history's clock."""

    frequency_hz: float
    signal: str
    """Where it stands out most."""
    contrast_db: float
    found_s: float
    seen_s: float
    judged_s: float
    kind: Kind = "undecided"
    vote: Kind = "undecided"
    """The last verdict. It takes two in a row to change the kind."""
    grew: bool = False
    onset_s: float | None = None
    """None if it was there from the start."""

    # Of a forced line only:
    id: str = ""
    harmonics: list[int] = field(default_factory=list)
    amplitude: float = 0.0
    """In the signal's own unit."""
    usual_amplitude: float = 0.0
    absent_s: float = 0.0
    source: str | None = None
    source_votes: list[str | None] = field(default_factory=list)
    ranking: list[tuple[str, float]] = field(default_factory=list)

    def near(self, frequency_hz: float, reaches: float = 1) -> bool:
        return abs(frequency_hz - self.frequency_hz) <= reaches * reach_hz(self.frequency_hz)

    def harmonic(
        self, frequency_hz: float, window_s: float, rate_hz: float, rich: bool = False
    ) -> int | None:
        """Which multiple of this line a peak is, if any. Those over half the rate fold back."""
        if frequency_hz < self.frequency_hz < BAND_HZ[1]:
            return None  # far more likely its fundamental, or a stranger
        rich = rich or len(self.harmonics) >= RICH
        odd = bool(self.harmonics) and all(number % 2 for number in self.harmonics)
        for number in range(2, (MAX_HARMONIC if rich else PLAIN_HARMONICS + 2 * len(self.harmonics)) + 1):
            expected_hz = number * self.frequency_hz
            if (odd and number > PLAIN_HARMONICS and number % 2 == 0) or expected_hz > 2 * rate_hz:
                continue
            tolerance_hz = 0.5 / window_s + 0.003 * min(expected_hz, 5)
            if abs(frequency_hz - alias_hz(expected_hz, rate_hz)) <= tolerance_hz:
                return number
        return None

    def adopts(self, frequency_hz: float, window_s: float, rate_hz: float) -> bool:
        if number := self.harmonic(frequency_hz, window_s, rate_hz):
            self.harmonics = sorted({*self.harmonics, number})
        return number is not None

    def tones_hz(self) -> list[float]:
        return [self.frequency_hz * number for number in (1, *self.harmonics)]


def reach_hz(frequency_hz: float) -> float:
    """Within this, two peaks are taken for one oscillation."""
    return 0.02 + 0.03 * min(frequency_hz, 5)
