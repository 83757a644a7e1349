"""The newest column of a zone's spectrogram."""

import numpy as np

from modewatch.conditioning.buffers import SignalBuffers
from modewatch.model.spectrum import SpectrumColumn
from modewatch.modes.ambient import AmbientEstimator
from modewatch.oscillations.peaks import HANN_POWER, power_spectrum

WINDOW_S = 40.0
MOST_SIGNALS = 20


def latest_column(buffers: SignalBuffers, ambient: AmbientEstimator, time: float) -> SpectrumColumn | None:
    if buffers.clock_s < WINDOW_S:
        return None
    columns = ambient.columns if ambient.components else np.arange(buffers.signals.measured)
    samples = buffers.slow_since(WINDOW_S)[:, columns[:: 1 + len(columns) // MOST_SIGNALS]]
    frequency_hz = np.arange(1.0, len(samples) // 2 + 1) * buffers.slow_hz / len(samples)
    differencing = (2 * np.sin(np.pi * frequency_hz / buffers.slow_hz)) ** 2
    gain = differencing * HANN_POWER * len(samples) * buffers.slow_hz / 2
    density = power_spectrum(samples)[:, 1:].mean(axis=0) / gain
    return SpectrumColumn(time, frequency_hz, 10 * np.log10(density)) if density.min() > 0 else None
