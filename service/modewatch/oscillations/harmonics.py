"""Whether one swing is only a by-product of another: its harmonic, or its image in rhythmic gaps."""

import numpy as np

from modewatch.conditioning.ring import Singles
from modewatch.model.block import Flags
from modewatch.oscillations.narrowband import block_rows, envelope, peak_hz, phasors, steps, turning

PARTS, MIN_PARTS = 8, 4
IMAGE_MARGIN = 3.0  # filling a gap spreads a swing differently from leaving it empty, but not by more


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


def is_image(
    signal: Singles, missing: Flags, original_hz: float, frequency_hz: float, rate_hz: float
) -> bool:
    """Gaps that come at a rate of their own copy a swing to the sum and the difference of the two."""
    if not missing.any():
        return False
    original, own = (abs(phasors(signal[:, None], hz, rate_hz)[0]) for hz in (original_hz, frequency_hz))
    return bool(own < original * _most_copied(missing, original_hz, frequency_hz, rate_hz))


def is_image_of_lost_steps(signal: Singles, original_hz: float, frequency_hz: float, rate_hz: float) -> bool:
    """A gap too long to bridge loses its steps. A slow image of those can be larger than the swing itself."""
    lost = np.isnan(np.diff(signal, prepend=signal[:1]))
    if not lost.any():
        return False
    tapered = steps(signal) * np.hanning(len(signal))
    original, own = (abs(tapered @ turning(hz, rate_hz, len(signal))) for hz in (original_hz, frequency_hz))
    return bool(own < original * _most_copied(lost, original_hz, frequency_hz, rate_hz))


def _most_copied(gaps: Flags, original_hz: float, frequency_hz: float, rate_hz: float) -> float:
    """The share of a swing that these gaps can put at the other frequency."""
    beats = (gaps - gaps.mean()) * np.hanning(len(gaps))
    coupling = max(
        2 * abs(beats @ turning(frequency_hz + sign * original_hz, rate_hz, len(beats))) / len(beats)
        for sign in (-1, 1)
    )
    return min(IMAGE_MARGIN * coupling, 1.0)
