"""One frequency in every signal over the last few cycles: its size, and whether it is clear and lasts."""

from typing import NamedTuple

import numpy as np

from modewatch.conditioning.buffers import Stretch
from modewatch.conditioning.ring import Singles
from modewatch.kernels import FUSED, kernel, part
from modewatch.model.block import Complexes, Floats
from modewatch.oscillations.narrowband import TINY, median, rotation, step_gain

THROUGHOUT = 0.4  # its first size beside its largest: no mode grows faster
NOT_DYING = 0.7  # its last size beside its largest in that time. A mode at 2 % falls to less
CLEAR_DB = 12.0  # over the spectrum beside it, in a signal whose size is to count
SLOPE_BIN, SIDE_BINS = 0.5, (-4.6, -3.8, -3.0, -2.2, 2.2, 3.0, 3.8, 4.6)
_BINS = np.array([0, 0, 0, 0, -SLOPE_BIN, SLOPE_BIN, *SIDE_BINS])  # of each probe in `_probe`
WHOLE_COVER, HALF_COVER = 0.5, 0.3  # of a window's weight. A gap of two seconds can take most of a half's


class Swing(NamedTuple):
    """One frequency in each signal, over the last few cycles, in the ring's numbers."""

    phasors: Complexes
    contrast_db: Floats
    sizes: Floats
    """Peak size. Zero where it does not stand clear of the noise."""
    sustained: Floats
    """The least that it has been, unless it has only just begun or is dying away."""
    offsets: Floats
    """How many cycles more it makes in that time than the frequency would have it."""


def probe(stretch: Stretch, frequency_hz: float) -> Swing:
    samples, rate_hz, gain = stretch
    whole, found = _probe(np.ascontiguousarray(samples), float(frequency_hz / rate_hz), _BINS, complex(gain))
    return Swing(whole, *found)


@kernel("f4[:, ::1], f8, f8[::1], c16", fastmath=FUSED)
def _probe(samples: Singles, cycles: float, bins: Floats, gain: complex) -> tuple[Complexes, Floats]:
    """The fields of a Swing, from the whole under a Hann window, three overlapping halves and the side bins.

    `cycles` is the frequency, per sample. NaN for a signal with too much of a window missing.
    """
    (rows, signals), probes = samples.shape, len(bins)
    weights, tapers = np.empty((rows + 3, 2 * probes)), np.empty((rows + 3, 4))
    for probe in range(probes):
        first, length = ((probe - 1) * rows // 4, rows // 2) if 1 <= probe < 4 else (0, rows)
        own = cycles + bins[probe] / rows
        turn, wave = rotation(-own), rotation(own * (rows - 1))
        window_turn, window = rotation(1 / max(length, 1)), 1 + 0j
        for k in range(rows + 3):
            taper = 0.0
            if first <= k < first + length:
                taper, window = 0.5 - 0.5 * window.real, window * window_turn
            weights[k, 2 * probe], weights[k, 2 * probe + 1] = taper * wave.real, taper * wave.imag
            wave *= turn
            if probe < 4:
                tapers[k, probe] = taper
    sums, cover = np.empty((2 * probes, signals)), np.empty((4, signals))
    steps, known = np.empty((4, signals)), np.empty((4, signals))
    for i in range(2 * probes):
        for c in range(signals):
            sums[i, c] = cover[i % 4, c] = 0
    for k in range(1, rows, 4):  # four rows at a time, with no weight beyond the last
        for j in range(4):
            row = min(k + j, rows - 1)
            for c in range(signals):
                step = samples[row, c] - samples[row - 1, c]
                steps[j, c], known[j, c] = 0.0 if np.isnan(step) else step, not np.isnan(step)
        _add_four(sums, weights, k, steps)
        _add_four(cover, tapers, k, known)
    whole, found, sizes = np.empty(signals, np.complex128), np.empty((4, signals)), np.empty(probes)
    undo = step_gain(cycles) * gain
    undo_size = abs(undo)
    for c in range(signals):
        if WHOLE_COVER < 2 * cover[0, c] / rows < 1 - 1e-6:
            _fill_gaps(sums, weights, samples, c, cover[0, c])
        for probe in range(probes):
            is_half = 1 <= probe < 4
            covered, length = (cover[probe, c], rows // 2) if is_half else (cover[0, c], rows)
            least = HALF_COVER if is_half else WHOLE_COVER
            size = np.sqrt(sums[2 * probe, c] ** 2 + sums[2 * probe + 1, c] ** 2) * undo_size / covered
            sizes[probe] = size if covered > least * length / 2 else np.nan
        whole[c] = (
            np.nan if np.isnan(sizes[0]) else complex(sums[0, c], sums[1, c]) * undo * (1 / cover[0, c])
        )
        size, first, middle, last, below, above = sizes[0], sizes[1], sizes[2], sizes[3], sizes[4], sizes[5]
        contrast_db = 20 * np.log10((size + TINY) / (median(sizes[6:], probes - 6) + TINY))
        size, largest = size if contrast_db >= CLEAR_DB else 0.0, max(first, middle, last)
        lasts = last >= NOT_DYING * largest and first >= THROUGHOUT * largest and not np.isnan(middle)
        found[0, c], found[1, c] = contrast_db, size
        found[2, c] = min(first, middle, last, size) if lasts else 0.0
        # Under a Hann window, a peak's logarithm falls by about 0.7 times the square of the bins from it.
        found[3, c] = np.log((above + TINY) / (below + TINY)) / (4 * 0.7 * SLOPE_BIN)
    return whole, found


@part
def _fill_gaps(sums: Floats, weights: Floats, samples: Singles, c: int, cover: float) -> None:
    """Gaps spread a swing over the bins beside it, as if it were noise. Its own sine wave undoes that."""
    for k in range(1, len(samples)):
        if np.isnan(samples[k, c] - samples[k - 1, c]):
            real, imag = weights[k, 0], weights[k, 1]
            step = 2 * (sums[0, c] * real + sums[1, c] * imag) / cover / np.sqrt(real**2 + imag**2)
            for i in range(8, len(sums)):  # the probes after the whole and its halves
                sums[i, c] += weights[k, i] * step


@part
def _add_four(sums: Floats, weights: Floats, first: int, rows: Floats) -> None:
    for i in range(len(sums)):
        w0, w1 = weights[first, i], weights[first + 1, i]
        w2, w3 = weights[first + 2, i], weights[first + 3, i]
        for c in range(sums.shape[1]):
            sums[i, c] += w0 * rows[0, c] + w1 * rows[1, c] + w2 * rows[2, c] + w3 * rows[3, c]
