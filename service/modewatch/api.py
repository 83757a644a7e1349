"""The toolbox's public functions.

`signals` is one channel, samples × channels, a pandas, polars or xarray frame, or what `modewatch.read`
returns. NaN is a missing sample. A recording, or a frame with a `time` column or index, needs no `rate_hz`.
"""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from modewatch.estimators.checking import Signals
from modewatch.estimators.following import follow
from modewatch.estimators.methods import PROBING
from modewatch.estimators.mode import BAND_HZ
from modewatch.estimators.own import Estimator
from modewatch.estimators.results import FittedModes
from modewatch.estimators.spectra.analysis import spectrogram_of, spectrum_of
from modewatch.model.errors import InputError
from modewatch.recordings.signals import as_signals, with_inputs
from modewatch.toolbox import pooling
from modewatch.toolbox.measured import as_fitted
from modewatch.toolbox.running import Choice, choose, default_method, find_modes
from modewatch.workbench.results import ShownModes, ShownSpectrogram, ShownSpectrum, ShownTrack


def estimate(
    signals: Any,
    rate_hz: float | None = None,
    method: str | Estimator | None = None,
    *,
    inputs: Any = None,
    band_hz: tuple[float, float] = BAND_HZ,
    prefilter: str | None = None,
    **options: Any,
) -> ShownModes:
    """The modes in one stretch. By default `varpro` fits a ringdown, and `subspace_dmd` ambient data.

    `method` is a name, or your own function from samples and their rate to complex poles in 1/s. `inputs` is
    a known excitation, as samples or as channels' names. With it the modes are surer, and have residues.
    `prefilter="emd"` puts an EMD band-pass before the method. The other options are the method's own, such
    as `order`. Raises `InputError` for signals that are too short or constant.

    >>> time = np.arange(500) / 25
    >>> mode = estimate(np.exp(-0.2 * time) * np.cos(2 * np.pi * 0.6 * time), 25)[0]
    >>> round(mode.frequency_hz, 3), round(mode.damping_pct, 2)
    (0.6, 5.3)
    """
    given = _signals(signals, rate_hz, inputs)
    found = find_modes(given, _choice(method, given), band_hz=band_hz, prefilter=prefilter, **options)
    return ShownModes(**vars(found))


def pool(results: Iterable[Any]) -> ShownModes:
    """One figure for each mode from several events: results of `estimate`, or a study's ringdowns."""
    if not isinstance(results, Iterable) or isinstance(results, FittedModes | str):
        raise InputError(
            "pool takes several results: give a list of what `estimate` returns, or a study's ringdowns"
        )
    pooled, members = pooling.pool([as_fitted(result) for result in results])
    return ShownModes(**vars(pooled), members=members)


def track(
    signals: Any,
    rate_hz: float | None = None,
    method: str | Estimator | None = None,
    *,
    inputs: Any = None,
    window_s: float,
    step_s: float | None = None,
    targets_hz: Sequence[float] | None = None,
    tolerance_hz: float = 0.05,
    **options: Any,
) -> list[ShownTrack]:
    """`estimate` in a sliding window, as one track for each target frequency or each mode that recurs."""
    if not 0 < tolerance_hz < np.inf:
        raise InputError(f"tolerance_hz cannot be {tolerance_hz}: give a number above 0, such as 0.05")
    windows = _windows(_signals(signals, rate_hz, inputs), window_s, step_s)
    find = partial(find_modes, method=_choice(method, windows[0]), **options)
    return [ShownTrack(**vars(own)) for own in follow(windows, find, targets_hz, tolerance_hz)]


def spectrum(
    signals: Any, rate_hz: float | None = None, method: str = "welch", **options: Any
) -> ShownSpectrum:
    """Each channel's power spectral density."""
    return ShownSpectrum(**vars(spectrum_of(as_signals(signals, rate_hz), method, **options)))


def spectrogram(
    signals: Any,
    rate_hz: float | None = None,
    method: str = "stft",
    *,
    window_s: float,
    step_s: float | None = None,
    **options: Any,
) -> ShownSpectrogram:
    """`spectrum` in a sliding window."""
    windows = _windows(as_signals(signals, rate_hz), window_s, step_s)
    return ShownSpectrogram(**vars(spectrogram_of(windows, method, **options)))


def _signals(signals: Any, rate_hz: float | None, inputs: Any) -> Signals:
    given = as_signals(signals, rate_hz)
    return given if inputs is None else with_inputs(given, inputs)


def _choice(method: str | Estimator | None, signals: Signals) -> Choice:
    if signals.inputs is not None and method not in (None, PROBING):
        raise InputError(f"only the method {PROBING} takes inputs: leave out either the method or the inputs")
    return choose(default_method(signals) if method is None else method, signals)


def _windows(signals: Signals, window_s: float, step_s: float | None) -> list[Signals]:
    signals.usable()
    return signals.windows(window_s, window_s / 4 if step_s is None else step_s)
