"""How large is it? A swing's size with its harmonics, beside the levels and beside its own earlier size."""

import math
from typing import Literal, NamedTuple

import numpy as np

from modewatch.conditioning.buffers import SignalBuffers
from modewatch.conditioning.signals import Signals
from modewatch.model.block import Floats, Ints
from modewatch.oscillations.levels import UNITS, Scales, concern
from modewatch.oscillations.narrowband import (
    BLOCK_S,
    PAST_S,
    TINY,
    block_rows,
    envelope,
    hold_s,
    onset,
    turning,
)
from modewatch.oscillations.probing import CLEAR_DB, Swing, probe

Grade = Literal["matters", "high", "critical"]

OFF_PEAK = 0.3  # bins: further from the top of a peak, a frequency is only on that peak's flank
SHOWN_DB = 15.0  # how much fainter than at its best a swing may be in the frequencies, to be read there
MIN_QUIET_SHARE = 0.25  # of all the samples: in a long stretch, some part is quiet by chance
QUIET_CYCLES = 6.0  # a healthy mode can lie at half its usual size for so long
WAVE_POINTS = 8  # in a cycle of the highest harmonic, at which the wave's peak is sought


class Share(NamedTuple):
    """A swing's size beside some level."""

    held: float
    """The least that it has been in the last few cycles. Zero if it has only just begun or is dying away."""
    latest: float


NOTHING = Share(0, 0)


class Size(NamedTuple):
    """One measurement of a swing."""

    channel: str
    """Where it is largest beside the level that matters."""
    amplitude: float
    """Its peak there, in the ring's numbers."""
    per_unit: float = math.nan
    least: Share = NOTHING
    warning: Share = NOTHING
    critical: Share = NOTHING
    own_limit: bool = False
    """Whether the user has set the levels for that channel."""
    clearest: str = ""
    """The signal in which its cause shows best."""
    off_hz: float = 0.0
    """How far away the top of its peak is, if it was measured on the flank."""
    lasts: bool = False
    """Whether it has held its size through the last few cycles, in any signal."""
    shows_in_signal: bool = False
    """Whether the signal that it was followed in still has samples."""
    harmonics: int = 0
    """How many of them are clear and last."""
    rise: Share = NOTHING
    """Beside its size before it rose."""
    in_units: tuple[tuple[float, str, str], ...] = ()
    """For each unit that the zone measures: the largest amplitude, that unit, and the channel."""


def tones(
    buffers: SignalBuffers, frequency_hz: float, harmonics: tuple[int, ...], span_s: float
) -> tuple[Swing, Ints] | None:
    """The swing in each signal, with the whole wave's peak for its size, and how many harmonics last there.

    Only harmonics in the slow band count, as faster ones hardly move the angles. None without the samples.
    """
    if buffers.clock_s < span_s:
        return None
    swing = probe(buffers.stretch(frequency_hz, span_s), frequency_hz)
    if np.isnan(swing.phasors).all():
        return None
    numbers = [number for number in harmonics if buffers.shows_slowly(number * frequency_hz)]
    if not numbers:
        return swing, np.zeros(len(swing.sizes), np.int64)
    parts = [swing, *(probe(buffers.stretch(n * frequency_hz, span_s), n * frequency_hz) for n in numbers)]
    points = WAVE_POINTS * max(numbers)
    cycles = np.array([turning(number, points, points) for number in (1, *numbers)])
    clear = np.array([np.where(part.sizes > 0, part.phasors, 0) for part in parts])
    peaks = np.abs((clear.T @ cycles).real).max(axis=1)
    lasting = sum(part.sustained for part in parts) / (np.abs(clear).sum(axis=0) + TINY)
    held = np.sum([part.sustained > 0 for part in parts[1:]], axis=0)
    # A harmonic may be clear where the fundamental is lost in the frequency's wander.
    offsets = np.where(swing.sizes > 0, swing.offsets, 0)
    return swing._replace(sizes=peaks, sustained=peaks * lasting, offsets=offsets), held


def measure(
    swing: Swing,
    span_s: float,
    signal: int,
    signals: Signals,
    scales: Scales,
    levels: Floats,
) -> Size:
    """`signal` stands in for the channel while the swing is clear in none. It is -1 if the zone has lost it.

    `levels` are those of the `scales` with the user's limits for single channels.
    """
    held, latest = (concern(sizes, levels, signals) for sizes in (swing.sustained, swing.sizes))
    lead = int(latest.argmax()) if np.count_nonzero(latest) else signal
    if np.isnan(swing.phasors[lead]):
        lead = int(np.nanargmax(swing.contrast_db))
    # A swing whose frequency wanders is clear in no signal, but may be far too large to be noise.
    raw = np.abs(swing.phasors)
    is_large = latest[lead] >= 1 or raw[lead] >= levels[2, lead]
    on_flank = is_large and abs(swing.offsets[lead]) > OFF_PEAK
    sizes = np.array([swing.sustained * (not on_flank), np.fmax(swing.sizes, raw * (raw >= levels[2]))])
    warning, critical = (
        Share(*np.fmax.reduce(sizes / own, axis=1, initial=0).tolist()) for own in levels[1:]
    )
    return Size(
        channel=signals.names[lead],
        amplitude=float(swing.sizes[lead] or abs(swing.phasors[lead])),
        per_unit=float(scales.per_unit[lead]),
        least=Share(float(held.max()) * (not on_flank), float(latest[lead])),
        warning=warning,
        critical=critical,
        own_limit=bool(levels[1, lead] > 0 and levels[1, lead] != scales.levels[1, lead]),
        clearest=signals.names[_clearest(swing, signal, signals)],
        off_hz=float(np.clip(swing.offsets[lead], -1, 1)) / span_s * on_flank,
        lasts=bool(swing.sustained.any()),
        shows_in_signal=signal >= 0 and bool(np.isfinite(swing.phasors[signal])),
        in_units=_in_units(np.where(swing.sizes > 0, swing.sizes, raw) * scales.per_unit, lead, signals),
    )


def _in_units(amplitudes: Floats, lead: int, signals: Signals) -> tuple[tuple[float, str, str], ...]:
    largest: dict[str, tuple[float, str, str]] = {}
    amplitudes = np.fmax(amplitudes, 0)
    for quantity, unit in UNITS.items():
        if (own := signals.of_quantity.get(quantity)) is None:
            continue
        leads = amplitudes[lead] and signals.quantities[lead] == quantity
        signal = lead if leads else own[amplitudes[own].argmax()]
        if amplitudes[signal] and (unit not in largest or signal == lead):
            largest[unit] = float(amplitudes[signal]), unit, signals.names[signal]
    return tuple(largest.values())


def rise(swing: Swing, earlier: dict[str, float], buffers: SignalBuffers) -> Share:
    """Its size beside that before it rose."""
    places = buffers.signals.places
    shares = [
        np.array([swing.sustained[places[name]], swing.sizes[places[name]]]) / size
        for name, size in earlier.items()
        if name in places
    ]
    return Share(*np.nan_to_num(np.max(shares, axis=0)).tolist()) if shares else NOTHING


def earlier_size(buffers: SignalBuffers, frequency_hz: float, signal: int) -> tuple[float, float] | None:
    """The most that its amplitude's root mean square was before it rose, and when it rose, if it has."""
    sizes, block_s = _block_sizes(buffers, frequency_hz, signal, PAST_S, hold_s(frequency_hz) / 4)
    if (start := onset(sizes)) is None:
        return None
    # The block before the onset may hold the start of the swing.
    known = np.flatnonzero(np.isfinite(sizes))
    quiet = sizes[: max(start - 1, known[int(MIN_QUIET_SHARE * len(known))])]
    doubt = 1 + QUIET_CYCLES / (len(quiet) * block_s * frequency_hz)
    return doubt * float(np.sqrt(np.nanmean(quiet**2))) + TINY, buffers.clock_s - (
        len(sizes) - start
    ) * block_s


def largest_size(buffers: SignalBuffers, frequency_hz: float, signal: int, span_s: float) -> float:
    """The most that its amplitude has been in two blocks running. One alone may be a step's."""
    sizes = _block_sizes(buffers, frequency_hz, signal, span_s, BLOCK_S)[0]
    return float(np.fmax.reduce(np.minimum(sizes[1:], sizes[:-1]), initial=0))


def _block_sizes(
    buffers: SignalBuffers, frequency_hz: float, signal: int, span_s: float, about_s: float
) -> tuple[Floats, float]:
    """Its amplitude in each block, NaN in a gap, and the length of a block."""
    samples, rate_hz, gain = buffers.stretch(frequency_hz, span_s)
    rows = block_rows(frequency_hz, rate_hz, about_s)
    blocks = envelope(samples[:, [signal]], frequency_hz, rate_hz, rows)[:, 0]
    return np.abs(blocks * gain) / (2 * np.sin(np.pi * frequency_hz / rate_hz)), rows / rate_hz


def _clearest(swing: Swing, signal: int, signals: Signals) -> int:
    """A frequency, if one shows it well: a mode's part in powers and voltages changes with the controls."""
    contrast_db = np.fmax(swing.contrast_db, -np.inf)
    if np.isnan(swing.phasors[signal]):
        signal = int(contrast_db.argmax())
    quantity = "freq" if "freq" in signals.of_quantity else "va"
    if (own := signals.of_quantity.get(quantity)) is None or signals.quantities[signal] == quantity:
        return signal
    best = int(own[contrast_db[own].argmax()])
    return best if contrast_db[best] >= max(contrast_db[signal] - SHOWN_DB, CLEAR_DB) else signal
