"""Runs any spectral method, on a stretch or on each of its windows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.signal import find_peaks

from modewatch.estimators import methods
from modewatch.estimators.checking import Signals, checked_options
from modewatch.estimators.mode import BAND_HZ
from modewatch.estimators.preparing import bridged, detrended, usable_channels
from modewatch.model.block import Floats

MIN_SAMPLES = 16
LISTED_PEAKS = 5


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    method: str
    channels: tuple[str, ...]
    frequency_hz: Floats
    power: Floats
    """One-sided density in unit²/Hz: frequencies × channels. NaN for a constant or mostly missing channel."""

    def peaks_hz(self) -> list[float]:
        """The few that stand out most, by 6 dB or more, in all channels together."""
        power = self.power[:, np.isfinite(self.power[0])]
        tops, found = find_peaks(
            np.log(np.mean(power / power.mean(axis=0), axis=1) + 1e-300), prominence=np.log(4)
        )
        ranked = self.frequency_hz[tops[np.argsort(-found["prominences"])]]
        return ranked[ranked >= BAND_HZ[0]][:LISTED_PEAKS].tolist()

    def __repr__(self) -> str:
        peaks = ", ".join(f"{hz:.3f} Hz" for hz in self.peaks_hz()) or "none"
        return f"{self.method} spectrum: {_extent(self.channels, self.frequency_hz)}; clearest peaks: {peaks}"


@dataclass(frozen=True, eq=False, repr=False)
class Spectrogram:
    method: str
    channels: tuple[str, ...]
    times: Floats
    """Each window's middle, in seconds."""
    frequency_hz: Floats
    power: Floats
    """As a spectrum's: times × frequencies × channels."""

    def __repr__(self) -> str:
        return f"{self.method}: {len(self.times)} windows, {_extent(self.channels, self.frequency_hz)}"


def _extent(channels: Sequence[str], frequency_hz: Floats) -> str:
    return f"channels {len(channels)}, up to {frequency_hz[-1]:.4g} Hz in steps of {frequency_hz[1]:.2g} Hz"


def spectrum_of(signals: Signals, method: str, **options: Any) -> Spectrum:
    density = methods.spectral_estimator(method)
    options = checked_options(method, density, options)
    signals.need(method, MIN_SAMPLES)
    usable = signals.usable()
    frequency_hz, found = density(detrended(bridged(signals.values[:, usable])), signals.rate_hz, **options)
    power = np.full((len(frequency_hz), len(usable)), np.nan)
    power[:, usable] = found
    return Spectrum(method, signals.channels, frequency_hz, power)


def spectrogram_of(windows: Sequence[Signals], method: str, **options: Any) -> Spectrogram:
    live = [index for index, window in enumerate(windows) if usable_channels(window.values).any()]
    first = spectrum_of(windows[live[0] if live else 0], method, **options)
    power = np.full((len(windows), *first.power.shape), np.nan)
    for index in live:
        power[index] = spectrum_of(windows[index], method, **options).power
    times = np.array([window.start_s + window.duration_s / 2 for window in windows])
    return Spectrogram(method, first.channels, times, first.frequency_hz, power)
