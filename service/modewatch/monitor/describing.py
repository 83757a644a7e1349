"""Tracks, lines and ringdowns as messages, in the channels' own units."""

import numpy as np

from modewatch.conditioning.history import History
from modewatch.conditioning.layout import carry
from modewatch.detection.line import Line, reach_hz
from modewatch.estimators.mode import FittedMode
from modewatch.model.block import Complexes
from modewatch.model.messages import Estimate, Forced, Mode, ShapePart, SourceShare
from modewatch.model.settings.zone import NamedMode
from modewatch.tracking.tracker import Track


def in_channel_units(
    shape: Complexes, names: tuple[str, ...], frequency_hz: float, history: History, slow: bool
) -> Complexes:
    """NaN for a signal that the zone no longer has."""
    return shape * carry(history.to_channel_units(frequency_hz, slow), history.signals.names, names)


def tracked_mode(track: Track, names: tuple[str, ...], shape: Complexes) -> Mode:
    """`shape` is in the channels' units, for a coordinate of unit variance."""
    low, high = track.damping_ci_pct
    return Mode(
        id=track.id,
        frequency_hz=round(track.frequency_hz, 4),
        damping_pct=round(track.damping_pct, 2),
        damping_ci_pct=(round(low, 2), round(high, 2)),
        window_s=round(track.change.window_s if track.change else track.window_s, 1),
        amplitude=_digits(np.nanmax(np.abs(shape), initial=0) * (track.change.size if track.change else 1)),
        estimates={name: _estimate(pole) for name, pole in track.sighting.poles.items()},
        shape=_shape(names, shape),
    )


def ringing_mode(
    fit: FittedMode, id: str, names: tuple[str, ...], shape: Complexes, method: str, window_s: float
) -> Mode:
    low, high = fit.damping_ci_pct
    return Mode(
        id=id,
        frequency_hz=round(fit.frequency_hz, 4),
        damping_pct=round(fit.damping_pct, 2),
        damping_ci_pct=(round(low, 2), round(high, 2)),
        window_s=round(window_s, 1),
        amplitude=_digits(fit.amplitude * np.abs(shape).max()),
        estimates={method: _estimate(fit.pole)},
        shape=_shape(names, shape),
    )


def named(modes: list[Mode], known: list[NamedMode]) -> list[Mode]:
    """Each name goes to the nearest mode within its tolerance."""
    modes = list(modes)
    pairs = sorted(
        (abs(m.frequency_hz - k.frequency_hz), i, j) for i, m in enumerate(modes) for j, k in enumerate(known)
    )
    given = set()
    for distance_hz, index, name in pairs:
        if distance_hz <= known[name].tolerance_hz and name not in given and modes[index].name is None:
            modes[index] = modes[index].model_copy(update={"name": known[name].name})
            given.add(name)
    return modes


def same_mode(fit: FittedMode, modes: list[Mode]) -> Mode | None:
    near = [mode for mode in modes if abs(mode.frequency_hz - fit.frequency_hz) <= reach_hz(fit.frequency_hz)]
    return min(near, key=lambda mode: abs(mode.frequency_hz - fit.frequency_hz), default=None)


def forced(line: Line) -> Forced:
    return Forced(
        id=line.id,
        frequency_hz=round(line.frequency_hz, 4),
        amplitude=_digits(line.amplitude),
        channel=line.signal,
        harmonics=[round(tone_hz, 4) for tone_hz in line.tones_hz()[1:]],
        source=line.source,
        ranking=[SourceShare(station=station, energy=round(energy, 3)) for station, energy in line.ranking],
    )


def _estimate(pole: complex) -> Estimate:
    return Estimate(
        frequency_hz=round(pole.imag / (2 * np.pi), 4), damping_pct=round(-100 * pole.real / abs(pole), 2)
    )


def _shape(names: tuple[str, ...], shape: Complexes) -> dict[str, ShapePart]:
    known = np.flatnonzero(np.abs(shape) > 0)
    if not len(known):
        return {}
    scaled = shape[known] / shape[known][np.argmax(np.abs(shape[known]))]
    parts = zip(
        known.tolist(),
        np.abs(scaled).round(4).tolist(),
        (np.angle(scaled, deg=True).round(1) + 0.0).tolist(),
        strict=True,
    )
    return {names[index]: ShapePart(magnitude=size, angle_deg=angle) for index, size, angle in parts}


def _digits(value: float) -> float:
    return float(f"{value:.4g}")
