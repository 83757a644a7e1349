"""The monitor's modes in the toolbox's form, so that either can be pooled or compared."""

from cmath import rect
from collections.abc import Iterable
from math import radians
from typing import Any

import numpy as np

from modewatch.estimators.mode import BAND_HZ, FittedMode, around
from modewatch.estimators.poles import Poles
from modewatch.estimators.results import FittedModes
from modewatch.model.errors import InputError
from modewatch.model.messages import Mode, Ringdown


def as_fitted(modes: Any) -> FittedModes:
    if isinstance(modes, FittedModes):
        return modes
    if isinstance(modes, Ringdown):
        modes = modes.modes
    if isinstance(modes, Iterable) and not isinstance(modes, str):
        listed = list(modes)
        if all(isinstance(mode, Mode) for mode in listed):
            return _from_messages(listed)
        if all(isinstance(mode, FittedMode) for mode in listed) and len({len(m.shape) for m in listed}) == 1:
            return listing(listed, "chosen", tuple(f"channel {at}" for at in range(len(listed[0].shape))))
    raise InputError(
        f"a {type(modes).__name__} is no list of measured modes: give what `estimate` returns, a study's "
        "modes, or one of its ringdowns"
    )


def listing(modes: Iterable[FittedMode], method: str, channels: tuple[str, ...], *notes: str) -> FittedModes:
    ordered = tuple(sorted(modes, key=lambda mode: mode.frequency_hz))
    hz = [*BAND_HZ, *(mode.frequency_hz for mode in ordered)]
    poles = Poles(np.array([mode.pole for mode in ordered], complex))
    return FittedModes(ordered, method, channels, poles, None, None, notes, (min(hz), max(hz)))


def _from_messages(modes: list[Mode]) -> FittedModes:
    channels = tuple(dict.fromkeys(name for mode in modes for name in mode.shape))
    fitted = []
    for mode in modes:
        parts = {name: rect(part.magnitude, radians(part.angle_deg)) for name, part in mode.shape.items()}
        # A pole is known as well in frequency as in decay.
        margin_hz = mode.frequency_hz * np.ptp(mode.damping_ci_pct) / 200
        fitted.append(
            FittedMode(
                frequency_hz=mode.frequency_hz,
                damping_pct=mode.damping_pct,
                frequency_ci_hz=around(mode.frequency_hz, margin_hz),
                damping_ci_pct=mode.damping_ci_pct,
                amplitude=mode.amplitude or np.nan,
                shape=np.array([parts.get(name, 0) for name in channels], complex),
                participation=np.full(len(channels), np.nan),
            )
        )
    return listing(fitted, "monitor", channels)
