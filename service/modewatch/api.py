"""The toolbox's public functions.

`signals` is one channel, samples × channels, a pandas or polars frame, or what `modewatch.read` returns.
NaN is a missing sample. A recording, or a frame with a `time` column or a time index, needs no `rate_hz`.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from modewatch.estimators.checking import Signals
from modewatch.estimators.following import Track, follow
from modewatch.estimators.mode import BAND_HZ
from modewatch.estimators.results import FittedModes
from modewatch.estimators.spectra.analysis import Spectrogram, Spectrum, spectrogram_of, spectrum_of
from modewatch.estimators.toolbox import default_method, find_modes
from modewatch.model.errors import InputError
from modewatch.recordings.signals import as_signals


def estimate(
    signals: Any,
    rate_hz: float | None = None,
    method: str | None = None,
    *,
    band_hz: tuple[float, float] = BAND_HZ,
    prefilter: str | None = None,
    **options: Any,
) -> FittedModes:
    """The modes in one stretch. By default `varpro` fits a ringdown, and `subspace_dmd` ambient data.

    `prefilter="emd"` puts an EMD band-pass before the method. The other options are the method's own, such
    as `order`. Raises `InputError` for signals that are too short or constant.

    >>> time = np.arange(500) / 25
    >>> mode = estimate(np.exp(-0.2 * time) * np.cos(2 * np.pi * 0.6 * time), 25)[0]
    >>> round(mode.frequency_hz, 3), round(mode.damping_pct, 2)
    (0.6, 5.3)
    """
    given = as_signals(signals, rate_hz)
    chosen = default_method(given) if method is None else method
    return find_modes(given, chosen, band_hz=band_hz, prefilter=prefilter, **options)


def track(
    signals: Any,
    rate_hz: float | None = None,
    method: str | None = None,
    *,
    window_s: float,
    step_s: float | None = None,
    targets_hz: Sequence[float] | None = None,
    tolerance_hz: float = 0.05,
    **options: Any,
) -> list[Track]:
    """`estimate` in a sliding window, as one track for each target frequency or each mode that recurs."""
    if not 0 < tolerance_hz < np.inf:
        raise InputError(f"tolerance_hz cannot be {tolerance_hz}: give a number above 0, such as 0.05")
    windows = _windows(as_signals(signals, rate_hz), window_s, step_s)
    chosen = default_method(windows[0]) if method is None else method
    return follow(windows, partial(find_modes, method=chosen, **options), targets_hz, tolerance_hz)


def spectrum(signals: Any, rate_hz: float | None = None, method: str = "welch", **options: Any) -> Spectrum:
    """Each channel's power spectral density."""
    return spectrum_of(as_signals(signals, rate_hz), method, **options)


def spectrogram(
    signals: Any,
    rate_hz: float | None = None,
    method: str = "stft",
    *,
    window_s: float,
    step_s: float | None = None,
    **options: Any,
) -> Spectrogram:
    """`spectrum` in a sliding window."""
    return spectrogram_of(_windows(as_signals(signals, rate_hz), window_s, step_s), method, **options)


def _windows(signals: Signals, window_s: float, step_s: float | None) -> list[Signals]:
    signals.usable()
    return signals.windows(window_s, window_s / 4 if step_s is None else step_s)
