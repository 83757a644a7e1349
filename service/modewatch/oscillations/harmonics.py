"""Which swings are only harmonics of another."""

import numpy as np

from modewatch.conditioning.ring import Singles
from modewatch.model.block import Complexes
from modewatch.oscillations.narrowband import TINY, block_rows, envelope, peak_hz, steps

PARTS, MIN_PARTS = 8, 4
LOCKED = 0.95  # how well two phases must keep together to count as locked
STRONG = 0.1  # of the fundamental: less can be the work of a mode's own limits, or of rounding
NUMBERS = range(2, 8)  # no higher harmonic of a square wave is strong


def multiple(fundamental_hz: float, frequency_hz: float) -> int | None:
    """Which harmonic it could be by its frequency alone.

    >>> multiple(0.13, 0.391), multiple(0.13, 0.45)
    (3, None)
    """
    number = round(frequency_hz / fundamental_hz)
    near = abs(frequency_hz - number * fundamental_hz) <= min(0.01 + 0.005 * number, fundamental_hz / 4)
    return number if near and number > 1 else None


def in_wave(signal: Singles, fundamental_hz: float, rate_hz: float) -> tuple[int, ...]:
    """The strong harmonics in one signal. An uneven rhythm smears their peaks, but they keep to its phase."""
    rows = block_rows(fundamental_hz, rate_hz)

    def size(number: int) -> float:
        blocks = envelope(signal[:, None], number * fundamental_hz, rate_hz, rows)
        return float(np.nan_to_num(np.abs(blocks)).sum() / np.sin(np.pi * number * fundamental_hz / rate_hz))

    pair, least = np.column_stack([signal, signal]), STRONG * size(1)
    strong = [number for number in NUMBERS if number * fundamental_hz < rate_hz / 2 and size(number) > least]
    return tuple(
        number for number in strong if (phase_lock(pair, fundamental_hz, number, rate_hz) or 0) >= LOCKED
    )


def phase_lock(pair: Singles, fundamental_hz: float, number: int, rate_hz: float) -> float | None:
    """From 0 to 1: how well the second column's phase keeps to `number` times the first's.

    None while the samples are too few to tell.
    """
    seconds = len(pair) / rate_hz
    if seconds * fundamental_hz < MIN_PARTS:
        return None
    tapered = steps(pair[:, 0]) * np.hanning(len(pair))
    fundamental_hz = peak_hz(tapered, fundamental_hz, 1 / seconds, rate_hz)
    rows = block_rows(fundamental_hz, rate_hz, seconds / PARTS)
    first = envelope(pair[:, :1], fundamental_hz, rate_hz, rows)[:, 0]
    second = envelope(pair[:, 1:], number * fundamental_hz, rate_hz, rows)[:, 0]
    known = np.isfinite(first + second)
    if known.sum() < MIN_PARTS:
        return None
    # Following the fundamental's phase allows for drift, but multiplies its noise. So two that both stand
    # still are locked too. A steady line alone is not, or a healthy mode could pass for its fundamental.
    followed = second[known] * np.exp(-1j * number * np.angle(first[known]))
    return max(_steadiness(followed), min(_steadiness(first[known]), _steadiness(second[known])))


def _steadiness(blocks: Complexes) -> float:
    """1 if they all have the same phase."""
    return float(abs(blocks.sum()) / (np.abs(blocks).sum() + TINY))
