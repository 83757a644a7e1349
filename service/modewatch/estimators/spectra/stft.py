"""One Hann-windowed periodogram, which in a spectrogram is the STFT (Lund 2023, section 2.3.1)."""

from scipy.signal import periodogram

from modewatch.model.block import Floats


def density(samples: Floats, rate_hz: float) -> tuple[Floats, Floats]:
    return periodogram(samples, rate_hz, "hann", nfft=2 * len(samples), detrend="linear", axis=0)
