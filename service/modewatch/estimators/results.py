"""What `modewatch.estimate` returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np

from modewatch.estimators.mode import BAND_HZ, FittedMode
from modewatch.estimators.poles import Poles
from modewatch.model.block import Complexes, Floats


@dataclass(frozen=True, eq=False, repr=False)
class FittedModes(Sequence[FittedMode]):
    """One method's modes, by frequency. Empty if none stands clear of the noise."""

    modes: tuple[FittedMode, ...]
    method: str
    channels: tuple[str, ...]
    poles: Poles
    """All that the method found, with its order and the poles at each order that it tried."""
    fit: Floats | None
    """A ringdown as the poles rebuild it: samples × channels."""
    snr_db: float | None
    """A ringdown's power over that of what the fit leaves."""
    notes: tuple[str, ...]
    """What was left out or worked around, and what to doubt."""
    band_hz: tuple[float, float] = BAND_HZ
    """Where modes were looked for."""

    def __len__(self) -> int:
        return len(self.modes)

    @overload
    def __getitem__(self, index: int) -> FittedMode: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[FittedMode]: ...
    def __getitem__(self, index: int | slice) -> FittedMode | Sequence[FittedMode]:
        return self.modes[index]

    @property
    def frequency_hz(self) -> Floats:
        return np.array([mode.frequency_hz for mode in self])

    @property
    def damping_pct(self) -> Floats:
        return np.array([mode.damping_pct for mode in self])

    @property
    def shape(self) -> Complexes:
        """Modes × channels."""
        return np.array([mode.shape for mode in self], complex).reshape(len(self), len(self.channels))

    @property
    def residue(self) -> Complexes:
        """Modes × channels, and × inputs for several. NaN without a known input."""
        unknown = np.full(len(self.channels), np.nan)
        residues = [unknown if mode.residue is None else mode.residue for mode in self]
        return np.array(residues, complex) if residues else self.shape

    def largest_in(self, mode: FittedMode) -> str:
        return self.channels[np.abs(mode.shape).argmax()]

    def __repr__(self) -> str:
        title = f"{self.method}: {len(self) or 'no'} mode{'s' * (len(self) != 1)}"
        title += "" if self.snr_db is None else f", fit {self.snr_db:.0f} dB"
        rows = [
            f"  {m.frequency_hz:6.3f} Hz  {m.damping_text:26}  {m.amplitude:.3g} in {self.largest_in(m)}"
            for m in self
        ]
        header = [f"  {'frequency':9}  {'damping (95 % interval)':26}  amplitude"] if rows else []
        return "\n".join([title, *header, *rows, *(f"Note: {note}" for note in self.notes)])
