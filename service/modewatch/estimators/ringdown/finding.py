"""Where a recording holds a ringdown."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from modewatch.estimators.mode import BAND_HZ
from modewatch.estimators.preparing import averaged_down, bridged, despiked, usable_channels
from modewatch.estimators.ringdown.analysis import decimation
from modewatch.estimators.ringdown.event import MIN_FIT_S, SETTLE_S, free_swing
from modewatch.model.block import Floats

SMOOTHING_S = 3.0
FIT_S = 20.0
STANDS_OUT = 4.0  # the highest swing over the quietest tenth of the recording
FADES_TO = 0.5  # of the highest swing, within FIT_S. One that does not is sustained
ONSET_SHARE = 0.3


def find_ringdown(values: Floats, rate_hz: float) -> slice | None:
    """The rows of the largest swing that dies away, past its non-linear start."""
    usable = usable_channels(values)
    if not usable.any() or len(values) < max((MIN_FIT_S + SETTLE_S) * rate_hz, 30):
        return None
    values, factor = values[:, usable], decimation(rate_hz, BAND_HZ[1])
    slow_hz = rate_hz / factor
    steps = np.diff(averaged_down(despiked(bridged(values)), factor), axis=0)
    width = max(1, round(SMOOTHING_S * slow_hz))
    squares = (steps - uniform_filter1d(steps, width, axis=0)) ** 2
    power = np.mean(squares / np.maximum(squares.mean(axis=0), 1e-300), axis=1)
    size = np.sqrt(np.abs(uniform_filter1d(power, width)))
    top = int(size.argmax())
    # A gap is no quiet, and no fading.
    holes = averaged_down(np.isnan(values).astype(float), factor)[1:].mean(axis=1)
    seen = uniform_filter1d(holes, width) < 0.5
    after = size[top : top + round(FIT_S * slow_hz)][seen[top : top + round(FIT_S * slow_hz)]]
    if after.min(initial=np.inf) > FADES_TO * size[top] or size[top] < STANDS_OUT * np.quantile(
        size[seen], 0.1
    ):
        return None
    quiet = np.flatnonzero(size[:top] < ONSET_SHARE * size[top]).max(initial=0)
    if top - quiet > FIT_S / 2 * slow_hz:
        return None  # it built up slowly
    onset = factor * int(quiet + np.argmax(power[quiet:] > (ONSET_SHARE * size[top]) ** 2))
    event = values[onset : onset + round(FIT_S * rate_hz)]
    if len(event) < (MIN_FIT_S + SETTLE_S) * rate_hz or not usable_channels(event).any():
        return None
    free = free_swing(event[:, usable_channels(event)], rate_hz)
    if free.stop - free.start < MIN_FIT_S * rate_hz:
        return None
    length = free.stop - free.start if free.stop < len(event) else round(FIT_S * rate_hz)
    return slice(onset + free.start, min(onset + free.start + length, len(values)))
