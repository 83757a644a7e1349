"""One column of a zone's spectrogram."""

from dataclasses import dataclass

from modewatch.model.block import Floats


@dataclass(frozen=True)
class SpectrumColumn:
    time: float
    frequency_hz: Floats
    power_db: Floats
    """The mean power density of the channels that the modes come from."""
