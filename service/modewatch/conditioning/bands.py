"""The bands that modes are estimated in. Each has its own rate, ring and window."""

from typing import Literal, NamedTuple

from modewatch.conditioning.buffers import FULL_S, SignalBuffers
from modewatch.conditioning.decimation import CLEAN_BAND
from modewatch.conditioning.ring import Ring, Singles
from modewatch.model.settings.zone import ZoneSettings

BandName = Literal["slow", "fast"]

OVERLAP = 0.9  # the fast band begins a little under the slow one's end, so that no mode falls between them


class Band(NamedTuple):
    name: BandName
    ring: Ring
    rate_hz: float
    window_s: float
    low_hz: float
    high_hz: float
    memory_s: float = 0.0
    """The fits of so long are averaged, to make up for a ring that is shorter than the zone's window."""

    @property
    def window(self) -> Singles:
        return self.ring.last(round(self.window_s * self.rate_hz))


def bands(buffers: SignalBuffers, settings: ZoneSettings) -> list[Band]:
    """Those that are on, the slowest first. Where the rate is not lowered, the slow band is all there is."""
    top_hz = buffers.rate_hz / 2
    border_hz = CLEAN_BAND * buffers.slow_hz if buffers.factor > 1 else top_hz
    slow = Band("slow", buffers.slow, buffers.slow_hz, settings.window_s, 0.0, border_hz)
    memory_s = settings.window_s - FULL_S
    fast = Band("fast", buffers.full, buffers.rate_hz, FULL_S, OVERLAP * border_hz, top_hz, memory_s)
    return [slow, fast] if buffers.factor > 1 and settings.fast_band else [slow]
