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
    SwingSize,
    TerminalShare,
)
from modewatch.model.settings.zone import NamedMode
from modewatch.modes.estimates import damping_pct
from modewatch.modes.tracker import ModeTrack
from modewatch.oscillations.levels import UNITS, Scales
from modewatch.oscillations.narrowband import is_near, phasors
from modewatch.oscillations.oscillation import Oscillation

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
    return Mode(
        id=track.id,
        frequency_hz=round(track.frequency_hz, 4),
        damping_pct=round(damping_pct(track.s), 2),
        damping_ci_pct=_rounded(track.damping_ci_pct),
        window_s=round(track.change.window_s if track.change else track.window_s, 1),
        amplitude=_digits(
            np.fmax.reduce(np.abs(shape), initial=0) * (track.change.size if track.change else 1)
        ),
        estimates={name: _estimate(pole) for name, pole in track.estimates.items() if name in estimators},
        shape=_shape(names, shape),
    )


def with_size(mode: Mode, buffers: SignalBuffers, scales: Scales) -> Mode:
    channel = max(mode.shape, key=lambda name: mode.shape[name].magnitude)
    signal = buffers.signals.places.get(channel)
    if signal is None or not mode.amplitude or np.isnan(scales.per_unit[signal]):
        return mode
    in_ring = mode.amplitude / abs(buffers.to_channel_units(mode.frequency_hz)[signal])
    unit = UNITS[Channel.parse(channel).quantity]
    size = SwingSize(amplitude=_digits(in_ring * scales.per_unit[signal]), unit=unit, channel=channel)
    return mode.model_copy(update={"size": size})


def ringing_mode(
    fit: FittedMode, id: str, names: tuple[str, ...], shape: Complexes, method: str, window_s: float
) -> Mode:
    return Mode(
        id=id,
        frequency_hz=round(fit.frequency_hz, 4),
        damping_pct=round(fit.damping_pct, 2),
        damping_ci_pct=_rounded(fit.damping_ci_pct),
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


def same_mode(frequency_hz: float, modes: list[Mode]) -> Mode | None:
    near = [mode for mode in modes if is_near(frequency_hz, mode.frequency_hz)]
    return min(near, key=lambda mode: abs(mode.frequency_hz - frequency_hz), default=None)


def swing(oscillation: Oscillation, buffers: SignalBuffers, time: float) -> SustainedSwing:
    """`time` is the data's at the end of the buffers."""
    source, location, size, reading = (
        oscillation.source,
        oscillation.location,
        oscillation.size,
        oscillation.reading,
    )
    assert size
    stage, zero_time = oscillation.stage, time - buffers.clock_s
    changed_s = oscillation.stretches[-1].start_s if len(oscillation.stretches) > 1 else None
    free = reading if stage == "natural" and reading and not reading.rough else None
    return SustainedSwing(
        id=oscillation.id,
        frequency_hz=round(oscillation.frequency_hz, 4),
        since=round(zero_time + (oscillation.moved_s or oscillation.began_s), 1),
        amplitude=oscillation.shown(oscillation.left),
        height=oscillation.shown(oscillation.height),
        unit=UNITS[Channel.parse(size.channel).quantity] if np.isfinite(size.per_unit) else "",
        channel=size.channel,
        cause="forced" if stage == "forced" else "natural" if stage == "natural" else "undecided",
        evidence={"chain": round(oscillation.evidence_nats, 1)} if reading else {},
        changed_at=None if changed_s is None else round(zero_time + changed_s, 1),
        damping_pct=round(100 * free.damping, 2) if free else None,
        damping_ci_pct=_rounded(free.damping_ci_pct) if free else None,
        source=source.station if source else None,
        source_terminal=(source.terminal or None) if source else None,
        source_outside=source.outside if source else None,
        likely_control=location.control if stage == "forced" and source == location.source else None,
        ranking=[SourceShare(station=name, energy=round(energy, 3)) for name, energy in location.stations],
        terminals=[
            TerminalShare(station=s, terminal=t, energy=round(e, 3)) for s, t, e in location.terminals
        ],
        shape=_shape(*swing_shape(oscillation.frequency_hz, buffers)),
        sizes=[
            SwingSize(amplitude=_digits(amplitude), unit=unit, channel=channel)
            for amplitude, unit, channel in size.in_units
        ],
        possible_hz=[round(true_hz, 2) for true_hz in oscillation.possible_hz],
    )


def swinging_mode(swing: SustainedSwing, id: str, time: float) -> Mode | None:
    """The mode that a large natural swing shows by itself."""
    if swing.damping_pct is None or swing.damping_ci_pct is None or not swing.shape:
        return None
    return Mode(
        id=id,
        frequency_hz=swing.frequency_hz,
        damping_pct=swing.damping_pct,
        damping_ci_pct=swing.damping_ci_pct,
        window_s=round(time - (swing.changed_at or swing.since), 1),
        amplitude=None,
        estimates={},
        shape=swing.shape,
    )


def forced(oscillation: Oscillation, described: SustainedSwing, buffers: SignalBuffers) -> Forced:
    to_units = buffers.to_channel_units(oscillation.frequency_hz)
    return Forced(
        id=oscillation.id,
        frequency_hz=described.frequency_hz,
        amplitude=_digits(
            oscillation.left * abs(carry(to_units, buffers.signals.names, [described.channel], 1)[0])
        ),
        channel=described.channel,
        harmonics=[round(tone_hz, 4) for tone_hz in oscillation.tones_hz()[1:]],
        source=described.source,
        ranking=described.ranking,
    )


def _rounded(interval_pct: tuple[float, float]) -> tuple[float, float]:
    return round(interval_pct[0], 2), round(interval_pct[1], 2)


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
