"""The newest column of a zone's spectrogram."""

import numpy as np

from modewatch.conditioning.buffers import SignalBuffers
from modewatch.conditioning.ring import Singles
from modewatch.model.block import Floats
from modewatch.model.spectrum import SpectrumColumn
from modewatch.modes.ambient import AmbientEstimator
from modewatch.oscillations.peaks import HANN_POWER, LONGEST_S, power_spectrum

WINDOW_S = 40.0
SLOW_HZ = 0.1  # a slower swing has too few cycles in that window, and is shown from a longer one
MOST_SIGNALS = 20


def latest_column(buffers: SignalBuffers, ambient: AmbientEstimator, time: float) -> SpectrumColumn | None:
    """Up to half the PMUs' rate."""
    if buffers.clock_s < WINDOW_S:
        return None
    columns = ambient.columns if ambient.components else np.arange(buffers.signals.measured)
    columns = columns[:: 1 + len(columns) // MOST_SIGNALS]
    slow = _density(buffers.slow_since(LONGEST_S)[:, columns], buffers.slow_hz)
    full = _density(buffers.full_since(WINDOW_S)[:, columns], buffers.rate_hz)
    border_hz = SLOW_HZ if slow[1].min() > 0 else 0  # long gaps leave the longer window empty
    frequency_hz, density = np.hstack([slow[:, slow[0] < border_hz], full[:, full[0] >= border_hz]])
    return SpectrumColumn(time, frequency_hz, 10 * np.log10(density)) if density.min() > 0 else None


def _density(samples: Singles, rate_hz: float) -> Floats:
    """Two rows: the frequencies, and the signals' mean power density there."""
    frequency_hz = np.arange(1.0, len(samples) // 2 + 1) * rate_hz / len(samples)
    differencing = (2 * np.sin(np.pi * frequency_hz / rate_hz)) ** 2
    gain = differencing * HANN_POWER * len(samples) * rate_hz / 2
    return np.array([frequency_hz, power_spectrum(samples)[:, 1:].mean(axis=0) / gain])
