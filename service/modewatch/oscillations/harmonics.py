"""Whether one swing is only a harmonic of another."""

import numpy as np

from modewatch.conditioning.ring import Singles
from modewatch.oscillations.narrowband import block_rows, envelope, peak_hz, steps

PARTS, MIN_PARTS = 8, 4


def multiple(fundamental_hz: float, frequency_hz: float) -> int | None:
    """Which harmonic it could be by its frequency alone.

    >>> multiple(0.13, 0.391), multiple(0.13, 0.45)
    (3, None)
    """
    number = round(frequency_hz / fundamental_hz)
    near = abs(frequency_hz - number * fundamental_hz) <= min(0.01 + 0.005 * number, fundamental_hz / 4)
    return number if near and number > 1 else None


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
    # Following the fundamental's phase allows for drift, but multiplies its noise. Either way may show it.
    followed = second[known] * np.exp(-1j * number * np.angle(first[known]))
    return float(max(abs(followed.sum()), abs(second[known].sum())) / (np.abs(followed).sum() + 1e-300))
