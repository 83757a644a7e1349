"""What a caller gives, checked once for all methods."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from modewatch.estimators.preparing import MIN_PRESENT_SHARE, usable_channels
from modewatch.model.block import Flags, Floats
from modewatch.model.errors import InputError

LARGEST_VALUE = 1e100  # squares of more would overflow


@dataclass(frozen=True)
class Signals:
    """Evenly spaced samples × channels, NaN where one is missing."""

    values: Floats
    rate_hz: float
    channels: tuple[str, ...]
    start_s: float = 0.0
    inputs: Floats | None = None
    """Samples × known excitations."""

    @property
    def duration_s(self) -> float:
        return len(self.values) / self.rate_hz

    def rows(self, first: int, end: int) -> "Signals":
        inputs = None if self.inputs is None else self.inputs[first:end]
        start_s = self.start_s + first / self.rate_hz
        return replace(self, values=self.values[first:end], start_s=start_s, inputs=inputs)

    def columns(self, which: Flags | Sequence[int]) -> "Signals":
        places = np.arange(len(self.channels))[which]
        return replace(
            self, values=self.values[:, places], channels=tuple(self.channels[at] for at in places)
        )

    def usable(self) -> Flags:
        usable = usable_channels(self.values) & ~(np.abs(self.values) > LARGEST_VALUE).any(axis=0)
        if not usable.any():
            raise InputError(
                f"every channel is constant, out of range or over {1 - MIN_PRESENT_SHARE:.0%} missing "
                "in this stretch: choose other channels or another stretch"
            )
        return usable

    def need(self, method: str, least: int, most: float = np.inf) -> None:
        """Refuses fewer or more samples than these."""
        if not least <= len(self.values) <= most:
            short = len(self.values) < least
            bound = (
                f"needs at least {least / self.rate_hz:.3g}"
                if short
                else f"takes at most {most / self.rate_hz:.0f}"
            )
            raise InputError(
                f"{method} {bound} s of data, and this stretch has {self.duration_s:.5g} s: "
                f"choose a {'longer' if short else 'shorter'} stretch or another method"
            )

    def windows(self, window_s: float, step_s: float) -> list["Signals"]:
        if not (2 <= window_s * self.rate_hz <= len(self.values) + 0.5 and 0 < step_s < np.inf):
            raise InputError(
                f"a window of {window_s:g} s in steps of {step_s:g} s does not suit this stretch: "
                f"give a window_s up to {self.duration_s:g} and a step_s above 0"
            )
        length, step = round(window_s * self.rate_hz), max(1, round(step_s * self.rate_hz))
        return [self.rows(first, first + length) for first in range(0, len(self.values) - length + 1, step)]


def checked_band(band_hz: tuple[float, float], rate_hz: float) -> tuple[float, float]:
    """No higher than the samples can show."""
    try:
        low, high = (float(edge) for edge in band_hz)
    except (TypeError, ValueError):
        low = high = np.nan
    if not 0 < low < high:
        raise InputError(f"the band {band_hz} Hz is not two rising frequencies: give one like (0.1, 2.5)")
    if rate_hz / 2 < np.sqrt(low * high):
        raise InputError(
            f"a rate of {rate_hz:.3g} samples per second shows little of the band {low:g} to {high:g} Hz: "
            f"use faster data, or a band under {rate_hz / 2:.3g} Hz"
        )
    return low, min(high, rate_hz / 2)


@cache
def options_of(function: Callable[..., Any]) -> dict[str, TypeAdapter[Any]]:
    parameters = inspect.signature(function).parameters.values()
    return {
        option.name: TypeAdapter(option.annotation)
        for option in parameters
        if option.kind is option.KEYWORD_ONLY
    }


def checked_options(method: str, function: Callable[..., Any], options: Mapping[str, Any]) -> dict[str, Any]:
    known, checked = options_of(function), {}
    for name, value in options.items():
        if name not in known:
            raise InputError(
                f"{method} has no option {name!r}: it takes {', '.join(known) or 'none of its own'}"
            )
        try:
            checked[name] = known[name].validate_python(value)
        except ValidationError as error:
            raise InputError(
                f"{method}'s {name} cannot be {value!r}: {error.errors()[0]['msg'].lower()}"
            ) from None
        if isinstance(checked[name], float) and not np.isfinite(checked[name]):
            raise InputError(f"{method}'s {name} cannot be {value!r}: give a finite number")
    return checked
