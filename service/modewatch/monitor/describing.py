"""Modes, oscillations and ringdowns as messages, in the channels' own units."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from pydantic import TypeAdapter

from modewatch.conditioning.buffers import SignalBuffers
from modewatch.conditioning.layout import carry
from modewatch.estimators.mode import FittedMode
from modewatch.model.block import Complexes
from modewatch.model.channels import Channel, mode_channels
from modewatch.model.messages import (
    Estimate,
    Forced,
    Mode,
    ShapePart,
    SourceShare,
    SustainedSwing,
    TerminalShare,
)
from modewatch.model.settings.zone import NamedMode
from modewatch.modes.estimates import damping_pct
from modewatch.modes.tracker import ModeTrack
from modewatch.oscillations.narrowband import phasors, reach_hz
from modewatch.oscillations.oscillation import Oscillation
from modewatch.oscillations.size import UNITS

SHAPE_S, SHAPE_CYCLES = 30.0, 4.0
_PARTS = TypeAdapter(dict[str, ShapePart])  # makes them far sooner than a loop could


def in_channel_units(
    shape: Complexes, names: tuple[str, ...], frequency_hz: float, buffers: SignalBuffers, slow: bool
) -> Complexes:
    """NaN for a signal that the zone no longer has."""
    factors = buffers.gain(frequency_hz, slow) * buffers.to_channel_units(frequency_hz)
    return shape * carry(factors, buffers.signals.names, names)


def swing_shape(frequency_hz: float, buffers: SignalBuffers) -> tuple[tuple[str, ...], Complexes]:
    """Of the last half minute, over the channels that modes come from and in their units."""
    columns = mode_channels(buffers.signals.names[: buffers.signals.measured])
    samples, rate_hz, gain = buffers.stretch(frequency_hz, max(SHAPE_S, SHAPE_CYCLES / frequency_hz))
    shape = phasors(samples[:, columns], frequency_hz, rate_hz) * gain
    return tuple(buffers.signals.names[c] for c in columns), shape * buffers.to_channel_units(frequency_hz)[
        columns
    ]


def tracked_mode(
    track: ModeTrack, names: tuple[str, ...], shape: Complexes, estimators: Sequence[str]
) -> Mode:
    """`shape` is in the channels' units, for a coordinate of unit variance."""
    low, high = track.damping_ci_pct
    return Mode(
        id=track.id,
        frequency_hz=round(track.frequency_hz, 4),
        damping_pct=round(damping_pct(track.s), 2),
        damping_ci_pct=(round(low, 2), round(high, 2)),
        window_s=round(track.change.window_s if track.change else track.window_s, 1),
        amplitude=_digits(
            np.fmax.reduce(np.abs(shape), initial=0) * (track.change.size if track.change else 1)
        ),
        estimates={name: _estimate(pole) for name, pole in track.estimates.items() if name in estimators},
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


def swing(one: Oscillation, buffers: SignalBuffers, time: float) -> SustainedSwing:
    """`time` is the data's at the end of the buffers."""
    source, location, sized = one.source, one.location, np.isfinite(one.per_unit)
    return SustainedSwing(
        id=one.id,
        frequency_hz=round(one.frequency_hz, 4),
        since=round(time - (buffers.clock_s - one.began_s), 1),
        amplitude=_digits(one.size * (one.per_unit if sized else 1)),
        unit=UNITS[Channel.parse(one.channel).quantity] if sized else "",
        channel=one.channel,
        cause="forced" if one.stage == "forced" else "natural" if one.stage == "natural" else "undecided",
        evidence={name: round(nats, 1) for name, nats in one.evidence.items() if nats},
        source=source.station if source else None,
        source_terminal=(source.terminal or None) if source else None,
        source_outside=source.outside if source else None,
        likely_control=location.control if one.stage == "forced" and source == location.source else None,
        ranking=[SourceShare(station=name, energy=round(energy, 3)) for name, energy in location.stations],
        terminals=[
            TerminalShare(station=s, terminal=t, energy=round(e, 3)) for s, t, e in location.terminals
        ],
        shape=_shape(*swing_shape(one.frequency_hz, buffers)),
    )


def forced(one: Oscillation, described: SustainedSwing, buffers: SignalBuffers) -> Forced:
    to_units = carry(buffers.to_channel_units(one.frequency_hz), buffers.signals.names, [one.channel], 1)
    return Forced(
        id=one.id,
        frequency_hz=described.frequency_hz,
        amplitude=_digits(one.size * abs(to_units[0])),
        channel=one.channel,
        harmonics=[round(tone_hz, 4) for tone_hz in one.tones_hz()[1:]],
        source=described.source,
        ranking=described.ranking,
    )


def _estimate(pole: complex) -> Estimate:
    return Estimate(frequency_hz=round(pole.imag / (2 * np.pi), 4), damping_pct=round(damping_pct(pole), 2))


def _shape(names: tuple[str, ...], shape: Complexes) -> dict[str, ShapePart]:
    return _parts(names, shape.astype(complex, copy=False).tobytes())


@lru_cache(maxsize=128)
def _parts(names: tuple[str, ...], data: bytes) -> dict[str, ShapePart]:
    """A shape is published several times between two fits."""
    shape = np.frombuffer(data, complex)
    sizes = np.abs(shape)
    known = (sizes > 0).nonzero()[0]
    if not len(known):
        return {}
    scaled = shape[known] / shape[known[sizes[known].argmax()]]
    angles = np.degrees(np.arctan2(scaled.imag, scaled.real)).round(1) + 0.0
    parts = zip(known.tolist(), np.abs(scaled).round(4).tolist(), angles.tolist(), strict=True)
    return _PARTS.validate_python(
        {names[index]: {"magnitude": size, "angle_deg": angle} for index, size, angle in parts}
    )


def _digits(value: float) -> float:
    return float(f"{value:.4g}")
