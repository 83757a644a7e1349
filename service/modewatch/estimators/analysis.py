"""What the analysis of one stretch gives, whichever family the method is of."""

from collections.abc import Callable
from dataclasses import dataclass

from modewatch.estimators.mode import FittedMode
from modewatch.estimators.poles import Poles
from modewatch.model.block import Floats

Method = Callable[[Floats, float], Poles]
"""Takes a few clean series, samples × components, and their rate."""


@dataclass(frozen=True)
class Analysis:
    modes: list[FittedMode]
    """Those that stand clear of the noise, by frequency."""
    poles: Poles
    fit: Floats | None = None
    """A ringdown as its poles rebuild it, trend and all: samples × channels."""
    snr_db: float | None = None
    """The swing's power over that of what the fit leaves (Føyen and Kvammen 2018, eq. 2.25)."""
