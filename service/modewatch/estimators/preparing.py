"""From measured channels to the few clean, slow, unit-free series that the methods take."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from modewatch.estimators.matrices import ROUNDING, principal_axes
from modewatch.model.block import Flags, Floats

MAX_COMPONENTS = 6
MIN_PRESENT_SHARE = 0.6
# A spike is this many typical steps from its neighbours' median. White noise gets there once in 10⁵ or so.
SPIKE_STEPS = 7.0


def usable_channels(values: Floats) -> Flags:
    """Those that are mostly there, and not constant, spikes aside."""
    present = np.isfinite(values)
    highest = np.where(present, values, -np.inf).max(axis=0, initial=-np.inf)
    lowest = np.where(present, values, np.inf).min(axis=0, initial=np.inf)
    varies = highest - lowest > 1e-13 * np.abs(highest)
    usable = varies & (present.sum(axis=0) >= MIN_PRESENT_SHARE * len(values))
    still = (values[1:] == values[:-1]).sum(axis=0) > present.sum(axis=0) / 2
    for column in np.flatnonzero(usable & still):
        usable[column] = np.ptp(running_median(bridged(values[:, [column]]), 7)) > 0
    return usable


def bridged(values: Floats) -> Floats:
    """With straight lines across what is missing."""
    result = values.copy()
    steps = np.arange(len(values))
    for column in np.flatnonzero(~np.isfinite(values).all(axis=0)):
        present = np.isfinite(values[:, column])
        result[:, column] = np.interp(steps, steps[present], values[present, column])
    return result


def running_median(values: Floats, width: int) -> Floats:
    padded = np.pad(values, ((width // 2, width // 2), (0, 0)), mode="reflect")
    columns = [np.sort(sliding_window_view(column, width))[:, width // 2] for column in padded.T]
    return np.column_stack(columns)


def spikiness(values: Floats) -> Floats:
    """How far each sample is from its neighbours, in the steps that are typical around it."""
    steps = np.abs(np.diff(values, axis=0, prepend=values[1:2]))
    # The second term keeps coarse quantisation, where most steps are nil, from looking like spikes.
    typical = np.maximum(running_median(steps, 25), 0.5 * steps.mean(axis=0))
    return np.abs(values - running_median(values, 7)) / np.maximum(typical, 1e-300)


def despiked(values: Floats) -> Floats:
    return bridged(np.where(spikiness(values) > SPIKE_STEPS, np.nan, values))


def averaged_down(values: Floats, factor: int) -> Floats:
    """Means of `factor` samples. This leaves a damped sinusoid's pole as it is, and white noise white."""
    count = len(values) // factor
    return values[: count * factor].reshape(count, factor, -1).mean(axis=1)


def detrended(values: Floats) -> Floats:
    ramp = np.linspace(-1, 1, len(values))
    centred = values - values.mean(axis=0)
    return centred - np.outer(ramp, ramp @ centred / (ramp @ ramp))


def components(scaled: Floats) -> Floats:
    return scaled @ component_axes(scaled)


def component_axes(scaled: Floats) -> Floats:
    """The strongest principal axes, each signed so that the channels' order does not matter."""
    singular, axes = principal_axes(scaled.T @ scaled)
    count = int(np.clip((singular > ROUNDING * singular[0]).sum(), 1, MAX_COMPONENTS))
    series = scaled @ axes[:, :count]
    return axes[:, :count] * np.sign(series[np.abs(series).argmax(axis=0), np.arange(count)])
