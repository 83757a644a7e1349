"""Welch's spectrum (Bengtsson 2011, section 4.2.4): the mean periodogram of half-overlapping segments."""

from scipy.signal import welch

from modewatch.model.block import Floats
from modewatch.model.errors import InputError

LONGEST_SEGMENT_S = 100.0


def density(samples: Floats, rate_hz: float, *, segment_s: float | None = None) -> tuple[Floats, Floats]:
    length = max(8, min(len(samples) // 3, round(LONGEST_SEGMENT_S * rate_hz)))
    if segment_s is not None:
        if not 8 <= segment_s * rate_hz <= len(samples):
            raise InputError(
                f"segment_s does not suit this stretch: give {8 / rate_hz:g} to {len(samples) / rate_hz:g}"
            )
        length = round(segment_s * rate_hz)
    return welch(samples, rate_hz, nperseg=length, nfft=2 * length, detrend="linear", axis=0)
