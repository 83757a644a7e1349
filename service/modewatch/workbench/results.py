"""The toolbox's results, with their tables and plots."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from modewatch.estimators.following import Track
from modewatch.estimators.mode import FittedMode
from modewatch.estimators.results import FittedModes
from modewatch.estimators.spectra.analysis import Spectrogram, Spectrum
from modewatch.workbench.showing import Columns, Shown, columns_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class ShownModes(FittedModes, Shown):
    members: Sequence[Sequence[FittedMode]] = ()
    """For each mode of a pool, the measurements that went into it."""

    def plot(self) -> "Figure":
        """Damping against frequency with the 95 % intervals, and the shapes of the largest."""
        from modewatch.workbench import figures

        return figures.modes(self)

    def _columns(self) -> Columns:
        columns = columns_of(
            self,
            "frequency_hz",
            "damping_pct",
            damping_low_pct=lambda mode: mode.damping_ci_pct[0],
            damping_high_pct=lambda mode: mode.damping_ci_pct[1],
            frequency_low_hz=lambda mode: mode.frequency_ci_hz[0],
            frequency_high_hz=lambda mode: mode.frequency_ci_hz[1],
            amplitude=lambda mode: mode.amplitude,
            channel=self.largest_in,
        )
        if self.members:
            columns["events"] = [len(members) for members in self.members]
        if any(mode.residue is not None for mode in self):  # in that channel, and of the first input
            residues: list[Any] = [
                np.ravel(own[np.abs(m.shape).argmax()])[0] for m, own in zip(self, self.residue, strict=True)
            ]
            columns |= {
                "residue": np.abs(residues).tolist(),
                "residue_deg": np.angle(residues, deg=True).tolist(),
            }
        return columns


@dataclass(frozen=True, eq=False, repr=False)
class ShownTrack(Track, Shown):
    def plot(self) -> "Figure":
        from modewatch.workbench import figures

        return figures.track(self)

    def _columns(self) -> Columns:
        low, high = self.damping_ci_pct.T
        figures = {"frequency_hz": self.frequency_hz, "damping_pct": self.damping_pct}
        return {"time": self.times, **figures, "damping_low_pct": low, "damping_high_pct": high}


@dataclass(frozen=True, eq=False, repr=False)
class ShownSpectrum(Spectrum, Shown):
    def plot(self) -> "Figure":
        from modewatch.workbench import figures

        return figures.spectrum(self)

    def _columns(self) -> Columns:
        return {"frequency_hz": self.frequency_hz} | dict(zip(self.channels, self.power.T, strict=True))

    def _brief(self) -> Columns:
        return {}


@dataclass(frozen=True, eq=False, repr=False)
class ShownSpectrogram(Spectrogram, Shown):
    def plot(self) -> "Figure":
        from modewatch.workbench import figures

        return figures.spectrogram(self)

    def _columns(self) -> Columns:
        times, frequencies = np.meshgrid(self.times, self.frequency_hz, indexing="ij")
        power = dict(zip(self.channels, self.power.reshape(-1, len(self.channels)).T, strict=True))
        return {"time": times.ravel(), "frequency_hz": frequencies.ravel()} | power

    def _brief(self) -> Columns:
        return {}
