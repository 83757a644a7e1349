"""Arrays, data frames and recordings, as the even samples that the toolbox takes."""

from dataclasses import replace
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np

from modewatch.alignment.rate import rate_of
from modewatch.estimators.checking import Signals
from modewatch.model.block import Block, Floats
from modewatch.model.errors import InputError
from modewatch.recordings.frames import NAME, is_frame, without_xarray
from modewatch.recordings.recording import Recording
from modewatch.recordings.rows import resample

RATE_TOLERANCE = 0.01


def as_signals(signals: Any, rate_hz: float | None = None) -> Signals:
    if rate_hz is not None and not (isinstance(rate_hz, Real) and 0 < rate_hz < np.inf):
        raise InputError(f"rate_hz cannot be {rate_hz!r}: give the number of samples a second")
    if isinstance(signals, Recording):
        return _from_recording(signals, rate_hz)
    if isinstance(signals, Block):
        return _from_recording(stamped(signals.channels, signals.times, signals.values), rate_hz)
    names, values, times = _from_frame(signals) if is_frame(signals) else (None, _numbers(signals), None)
    channels = names or tuple(f"channel {index}" for index in range(values.shape[1]))
    if times is not None:
        return _from_recording(stamped(channels, times, values), rate_hz)
    if rate_hz is None:
        raise InputError("these signals have no times: give rate_hz, the number of samples a second")
    if 0 < len(values) < min(16, values.shape[1]):
        raise InputError(
            f"the signals have {len(values)} samples of {values.shape[1]} channels: transpose them"
        )
    return Signals(values, float(rate_hz), channels)


def with_inputs(signals: Signals, inputs: Any) -> Signals:
    """`inputs` names some of the channels, or has a sample for each of theirs, or has times of its own."""
    names = [inputs] if isinstance(inputs, str) else inputs
    if isinstance(names, list | tuple) and names and all(isinstance(name, str) for name in names):
        rest = [at for at, name in enumerate(signals.channels) if name not in names]
        if not rest or set(names) - set(signals.channels):
            raise InputError(
                f"the inputs {', '.join(names)} must be some, but not all, of the channels: "
                f"{', '.join(signals.channels[:12])}"
            )
        known = signals.values[:, [signals.channels.index(name) for name in names]]
        return replace(signals.columns(rest), inputs=known)
    if isinstance(inputs, Recording | Block) or (is_frame(inputs) and _from_frame(inputs)[2] is not None):
        own = as_signals(inputs)
        times = signals.start_s + np.arange(len(signals.values)) / signals.rate_hz
        block = Block(own.channels, own.start_s + np.arange(len(own.values)) / own.rate_hz, own.values)
        return replace(signals, inputs=resample(block, times, own.rate_hz))
    known = _from_frame(inputs)[1] if is_frame(inputs) else _numbers(inputs, "the inputs")
    if len(known) != len(signals.values):
        raise InputError(
            f"the inputs have {len(known):,} samples and the signals {len(signals.values):,}: give one for "
            "each snapshot, missing ones included, or give a frame with times"
        )
    return replace(signals, inputs=known)


def _from_recording(recording: Recording, rate_hz: float | None) -> Signals:
    even = recording.even()
    if rate_hz is not None and abs(rate_hz / even.rate_hz - 1) > RATE_TOLERANCE:
        raise InputError(
            f"rate_hz is {rate_hz:g}, but the signals' times give {even.rate_hz:.5g}: leave it out"
        )
    return Signals(_numbers(even.values), even.rate_hz, even.channels, float(even.times[0]))


def stamped(channels: tuple[str, ...], times: Floats, values: Floats) -> Recording:
    order = np.argsort(times, kind="stable")[: np.isfinite(times).sum()]
    rate_hz = rate_of(times[order]) if len(order) > 1 else None
    if rate_hz is None:
        raise InputError("the frame has fewer than two different times: give a longer stretch")
    return Recording(NAME, channels, times[order], values[order], rate_hz)


def _from_frame(frame: Any) -> tuple[tuple[str, ...] | None, Floats, Floats | None]:
    """Of pandas, polars or xarray, or a single series of any."""
    frame = without_xarray(frame)
    frame = frame if hasattr(frame, "columns") else frame.to_frame()
    names = [name for name in frame.columns if str(name).lower() != "time"]
    if len(set(frame.columns)) < len(frame.columns) or not names:
        raise InputError("the frame needs at least one channel, and no name twice: rename or add columns")
    clocks = [frame[name] for name in frame.columns if name not in names]
    index = getattr(frame, "index", None)
    if index is not None and (index.dtype.kind in "mM" or str(index.name).lower() == "time"):
        clocks.append(index)
    values = np.hstack([_numbers(frame[name].to_numpy(), f"column {name!r}") for name in names])
    labels = tuple(str(name) for name in names) if all(names) else None
    return labels, values, _seconds(clocks[0]) if clocks else None


def _seconds(clock: Any) -> Floats:
    zoned = getattr(clock.dtype, "tz", None) is not None  # pandas would give objects
    stamps = clock.to_numpy("datetime64[ns]") if zoned else clock.to_numpy()
    if stamps.dtype.kind == "M":
        stamps = stamps - np.datetime64(0, "s")
    if stamps.dtype.kind == "m":
        return np.asarray(stamps / np.timedelta64(1, "s"), float)
    return _numbers(stamps, "the time column")[:, 0]


def _numbers(signals: Any, what: str = "the signals") -> Floats:
    try:
        array = np.asanyarray(signals)
        if array.dtype.kind not in "biufO" or array.ndim not in (1, 2) or 0 in array.shape[1:]:
            raise TypeError
        values = np.ma.filled(array.astype(float), np.nan)
    except (TypeError, ValueError):
        more = (
            ". For a file, give what `modewatch.read` returns" if isinstance(signals, str | PathLike) else ""
        )
        raise InputError(
            f"{what} must be real numbers, as one channel or as samples × channels{more}"
        ) from None
    values = np.where(np.isfinite(values), values, np.nan)
    return values[:, None] if values.ndim == 1 else values
