"""Signals near one frequency: their phasors, and how those change."""

import math
from collections.abc import Iterable

import numpy as np
from scipy import fft

from modewatch.conditioning.ring import Singles
from modewatch.kernels import FUSED, kernel, part
from modewatch.model.block import Complexes, Floats

Span = tuple[float, float]

TINY = 1e-30  # keeps a division or a logarithm off zero
PAST_S = 600.0  # over which a swing is followed
HOLD_S, HOLD_CYCLES = 15.0, 6.0  # how long a swing must last: a step, a dip or a drift has no cycles
BLOCK_S = 2.0  # short beside the time in which a healthy mode forgets a push
BLOCK_UP_TO_HZ = 2.0  # a faster mode forgets sooner, so its blocks have no more cycles than at this frequency
MIN_BLOCK_ROWS = 5
MIN_BLOCKS = 5  # the fewest from which an envelope's usual size or move is taken
OUTLIER = 10.0  # times the median square: a larger one is a step's or a spike's
MIN_COVER = 0.6  # of a window's samples, for its phasor to count
MIN_RISE = 2.0  # in power, for an onset
STIRRING = 2.5  # times the usual size: one block of noise in a hundred is so large


def reach_hz(frequency_hz: float) -> float:
    """Within this, two peaks are taken for one oscillation."""
    return 0.02 + 0.03 * min(frequency_hz, 5)


def is_near(frequency_hz: float, other_hz: float) -> bool:
    return abs(frequency_hz - other_hz) <= reach_hz(frequency_hz)


def hold_s(frequency_hz: float) -> float:
    return max(HOLD_S, HOLD_CYCLES / frequency_hz)


def mean_square(squares: Floats) -> float:
    """Of those that are known, with the outliers among them cut down."""
    squares = squares[squares > 0]
    return float(np.minimum(squares, OUTLIER * np.median(squares)).mean())


def alias_hz(frequency_hz: float, rate_hz: float) -> float:
    """Where a frequency shows in samples at that rate."""
    return abs(math.remainder(frequency_hz, rate_hz))


def turning(frequency_hz: float, rate_hz: float, count: int) -> Complexes:
    """A unit phasor that is 1 at the last sample."""
    return np.exp(2j * np.pi * frequency_hz / rate_hz * np.arange(1 - count, 1))


def steps(samples: Floats | Singles) -> Floats:
    """The changes from sample to sample, which have no slow wander. Zero in a gap."""
    changes = np.zeros(samples.shape)
    np.subtract(samples[1:], samples[:-1], out=changes[1:])
    changes[np.isnan(changes)] = 0
    return changes


def blanked(samples: Floats | Singles, rate_hz: float, now_s: float, spans: Iterable[Span]) -> Floats:
    """A copy of rows that end at `now_s`, with NaN in the spans."""
    copy = samples.astype(float)
    for span in spans:
        first, last = (len(copy) - round((now_s - time_s) * rate_hz) for time_s in span)
        copy[max(first, 0) : max(last, 0)] = np.nan
    return copy


def phasors(samples: Singles, frequency_hz: float, rate_hz: float) -> Complexes:
    """Each column's amplitude and phase at the last sample, NaN for one with half its samples missing."""
    return _phasors(np.ascontiguousarray(samples, np.float32), float(frequency_hz / rate_hz))


def block_rows(frequency_hz: float, rate_hz: float, about_s: float = BLOCK_S) -> int:
    """The rows of a whole number of cycles, so that a block is deaf to harmonics and to slow wander."""
    cycles = min(max(round(frequency_hz * about_s), 1), round(about_s * BLOCK_UP_TO_HZ))
    return max(round(max(cycles, 1) * rate_hz / frequency_hz), MIN_BLOCK_ROWS)


def envelope(samples: Floats | Singles, frequency_hz: float, rate_hz: float, rows: int) -> Complexes:
    """Blocks × columns: the phasor of the steps in each block of `rows`. The last ends with the samples.

    A steady sinusoid of that frequency gives the same number in every block. NaN in a gap.
    """
    count = (len(samples) - 1) // rows
    changes = np.diff(samples[len(samples) - count * rows - 1 :], axis=0).reshape(
        count, rows, samples.shape[1]
    )
    known = np.asarray(np.isfinite(changes).all(axis=2))
    angles = 2 * np.pi * frequency_hz / rate_hz * np.arange(rows)
    waves = np.column_stack([np.cos(angles), -np.sin(angles), np.ones(rows)])
    grams = (known @ (waves[:, :, None] * waves[:, None, :]).reshape(rows, 9)).reshape(count, 3, 3)
    parts = np.linalg.solve(grams + 1e-6 * np.eye(3), waves.T @ np.where(known[:, :, None], changes, 0))
    blocks = (parts[:, 0] + 1j * parts[:, 1]) * turning(-frequency_hz * rows, rate_hz, count)[:, None]
    blocks[known.sum(axis=1) < MIN_COVER * rows] = np.nan
    return blocks


def onset(blocks: Complexes | Floats, least_before: int = MIN_BLOCKS) -> int | None:
    """The block from which the power is most surely higher than before, if it has risen at all."""
    power, known = np.fmax(np.abs(blocks) ** 2, 0).cumsum() + TINY, np.isfinite(blocks).cumsum()
    cuts = np.flatnonzero((known >= least_before) & (known < known.max(initial=0) - 1))
    if not len(cuts):
        return None
    before, after = power[cuts] / known[cuts], (power[-1] - power[cuts]) / (known[-1] - known[cuts]) + TINY
    cost = known[cuts] * np.log(before) + (known[-1] - known[cuts]) * np.log(after)
    cost[after < MIN_RISE * before] = np.inf
    if np.isinf(cost.min()):
        return None
    # In a swing that grows, the last and largest blocks outweigh its first ones.
    sizes = np.abs(blocks[: cuts[np.argmin(cost)] + 1])
    quiet = np.flatnonzero(~(sizes > STIRRING * np.nanmedian(sizes)))
    return int(max(quiet[-1], cuts[0])) + 1


def peak_hz(signal: Floats, near_hz: float, within_hz: float, rate_hz: float) -> float:
    """The frequency of the sinusoid that fits best. `signal` has no gaps and no wander."""
    size = 1 << int(np.ceil(np.log2(4 * len(signal))))
    first = max(int((near_hz - within_hz) / rate_hz * size), 1)
    last = min(int((near_hz + within_hz) / rate_hz * size) + 2, size // 2)
    if first >= last:
        return near_hz
    sizes = np.abs(fft.rfft(signal, size))
    peak = first + int(np.argmax(sizes[first:last]))
    left, centre, right = sizes[peak - 1 : peak + 2].tolist()
    bend = left - 2 * centre + right
    offset = min(max((left - right) / (2 * bend), -0.5), 0.5) if bend < 0 else 0.0
    return (peak + offset) * rate_hz / size


@kernel("f4[:, ::1], f8", fastmath=FUSED)
def _phasors(samples: Singles, cycles: float) -> Complexes:
    """Of the steps under a Hann window. The window and the probe are turned on, which spares a sine a row."""
    rows, signals = samples.shape
    real, imag, cover = np.empty(signals), np.empty(signals), np.empty(signals)
    for c in range(signals):
        real[c] = imag[c] = cover[c] = 0
    turn, probe = rotation(-cycles), rotation(cycles * (rows - 1))
    window = window_turn = rotation(1 / (rows + 1))
    for k in range(rows):
        taper, before = 0.5 - 0.5 * window.real, max(k - 1, 0)
        for c in range(signals):
            step = samples[k, c] - samples[before, c]
            step = np.float32(0) if np.isnan(step) else step
            real[c] += taper * probe.real * step
            imag[c] += taper * probe.imag * step
            cover[c] += 0.0 if np.isnan(samples[k, c]) else taper
        probe, window = probe * turn, window * window_turn
    found, undo = np.empty(signals, np.complex128), step_gain(cycles)
    for c in range(signals):
        found[c] = complex(real[c], imag[c]) * undo * (1 / cover[c]) if cover[c] > (rows + 1) / 4 else np.nan
    return found


@part
def rotation(turns: float) -> complex:
    return complex(np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns))


@part
def step_gain(cycles: float) -> complex:
    """From the mean product of a probe with a sinusoid's steps to the sinusoid's own phasor."""
    return complex(1, -1 / np.tan(np.pi * cycles))


@part
def median(values: Floats, count: int) -> float:
    """Of the first `count`, which it sorts in place."""
    for end in range(1, count):
        value, at = values[end], end
        while at and values[at - 1] > value:
            values[at], at = values[at - 1], at - 1
        values[at] = value
    return (values[(count - 1) // 2] + values[count // 2]) / 2
