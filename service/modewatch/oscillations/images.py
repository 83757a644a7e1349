"""Gaps that come in a rhythm copy a swing to other frequencies. Such an image is no swing of its own.

The test passes the signal's stronger swings through the same gaps, and sees what comes of them.
"""

import numpy as np
from scipy import fft

from modewatch.conditioning.buffers import SignalBuffers
from modewatch.model.block import Floats, Ints
from modewatch.oscillations.narrowband import phasors, steps

MIN_LOST = 0.02  # of the samples: fewer gaps copy too little to be taken for a swing
MAX_ORIGINALS = 3
BAND_BINS = 2  # sine waves this far to either side stand for an original, whose size may be changing


def lost_shares(buffers: SignalBuffers, span_s: float, signals: int | Ints) -> Floats:
    """For each of the signals: the share of its last samples that never came."""
    return buffers.missing.last(len(buffers.full_since(span_s)) or 1)[:, signals].mean(axis=0)


def copied_share(buffers: SignalBuffers, signal: int, frequency_hz: float, span_s: float) -> float:
    """How much of the signal's swing at that frequency, over the last `span_s`, is the work of its gaps."""
    samples = buffers.full_since(span_s)[:, signal]
    if lost_shares(buffers, span_s, signal) < MIN_LOST:
        return 0.0
    originals = _originals(buffers, signal, steps(samples), frequency_hz)
    both = np.column_stack([samples, np.where(np.isfinite(samples), originals.cumsum(), np.nan)])
    rate_hz = buffers.rate_hz
    if buffers.shows_slowly(frequency_hz):  # it is measured in the slow ring, whose gaps are wider
        both, rate_hz = buffers.averaged(both), buffers.slow_hz
    whole, copied = np.abs(phasors(both, frequency_hz, rate_hz))
    return float(copied / whole) if whole > 0 else 0.0


def _originals(buffers: SignalBuffers, signal: int, changes: Floats, frequency_hz: float) -> Floats:
    """The part of the signal's steps that is due to swings stronger than that at the frequency."""
    rows = len(changes)
    bin_hz, taper = buffers.rate_hz / rows, np.hanning(rows)

    def waves(frequencies_hz: Floats) -> Floats:
        angles = 2 * np.pi / buffers.rate_hz * np.outer(np.arange(rows), frequencies_hz)
        return steps(buffers.through_gaps(np.hstack([np.cos(angles), np.sin(angles)]), signal))

    basis, originals = waves(np.array([frequency_hz])), np.zeros(rows)
    for _ in range(MAX_ORIGINALS):
        strongest_hz = np.abs(fft.rfft((changes - originals) * taper, 2 * rows)).argmax() * bin_hz / 2
        if abs(strongest_hz - frequency_hz) <= BAND_BINS * bin_hz:
            break
        band_hz = strongest_hz + np.arange(-BAND_BINS, BAND_BINS + 1) * bin_hz
        basis = np.hstack([basis, waves(band_hz[np.abs(band_hz - frequency_hz) > BAND_BINS * bin_hz])])
        parts = np.linalg.lstsq(basis * np.sqrt(taper)[:, None], changes * np.sqrt(taper))[0]
        originals = basis[:, 2:] @ parts[2:]  # the first two columns are the frequency's own
    return originals
