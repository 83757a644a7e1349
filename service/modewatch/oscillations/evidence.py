"""Why does it swing? Each piece of evidence is a log-likelihood ratio in nats, above zero for a force."""

from typing import Literal, NamedTuple

import numpy as np

from modewatch.estimators.mode import BAND_HZ
from modewatch.model.block import Complexes, Floats
from modewatch.oscillations.likelihood import forced_nats
from modewatch.oscillations.narrowband import block_rows, envelope, onset, peak_hz, reach_hz, steps

Lead = Literal["forced", "doubtful", "natural", "surely_natural"]

# Of the sum. Lost damping reaches the first in about one case of fifty, and a resonance the second.
FORCED_NATS, NATURAL_NATS = 7.5, -3.5
FAINT_NATS = 11.0  # for a force without a sharp rise: a weak mode is tried for hours, and can be lucky
OVERDUE_NATS = 3.5  # for a mode that has long looked weak and has no alarm: a force would have shown by then
OVERTURN_NATS = -12.0  # a real force wanders, which reads as some nats for natural
MOST_NATS = 12.0  # for a force from one piece of evidence: no model of a real grid deserves more trust
# Whatever starts a swing also rings the grid's modes, which blurs the evidence until they have died away.
RINGING_S, RINGING_CYCLES = 39.0, 10.0
# A force's size then holds or sags: over neither of these times does it surely change faster than this.
SETTLED_S, SETTLED_NEPERS_PER_S = (20.0, 36.0), (-0.025, 0.007)

BLOCK_S = 2.0
MIN_BLOCKS, MIN_QUIET_BLOCKS = 8, 4
BUILD_UP_S = 12.0  # a force on a healthy mode has reached most of its size by then
SUDDEN_RISE, SUDDEN_NATS = 8.0, 6.0  # lost damping does not make a swing so many times larger in that time
# A force does not go on growing or dying at one rate. One that comes on slowly can, for a neper or so.
TREND_NATS_PER_NEPER, SUDDEN_FREE_NEPERS, SLOW_FREE_NEPERS = 12.0, 0.2, 1.5
EVEN = 0.75  # the later half's rate beside the earlier's, at least: what a force builds up gains ever less
MOVE_PARTS, COHERENT, MOVED_NATS = 3, 0.95, 4.0  # a mode moves too, but seldom so far in minutes
HARMONIC_NATS = 5.0  # for each: a mode is a sine wave until something limits it
FAST_NATS = 6.0  # no electromechanical mode is so fast, though a shaft or a converter can ring


class Envelope(NamedTuple):
    """One swing's phasor, block by block."""

    blocks: Complexes
    block_s: float
    frequency_hz: float
    onset: int | None
    """The block from which it has been larger than before."""

    @property
    def age_s(self) -> float:
        return (len(self.blocks) - (self.onset or 0)) * self.block_s

    @property
    def is_young(self) -> bool:
        return self.age_s < max(RINGING_S, RINGING_CYCLES / self.frequency_hz)


def follow(samples: Floats, frequency_hz: float, rate_hz: float) -> Envelope | None:
    """The swing in the first column, with the other columns mixed in so as to cancel other modes."""
    rows = block_rows(frequency_hz, rate_hz, BLOCK_S)
    changes = steps(samples)
    sizes = np.sqrt((changes**2).sum(axis=0)) + 1e-300
    blocks = envelope(samples, frequency_hz, rate_hz, rows) / sizes
    blocks = blocks[np.isfinite(blocks[:, 0])]
    if len(blocks) < MIN_BLOCKS or not blocks[:, 0].any():
        return None
    covariance = changes.T @ changes / np.outer(sizes, sizes) + 1e-5 * np.eye(len(sizes))
    mixed = samples @ (np.linalg.solve(covariance, (blocks.T @ blocks[:, 0].conj()).real) / sizes)[:, None]

    start = onset(envelope(mixed, frequency_hz, rate_hz, rows)[:, 0], MIN_QUIET_BLOCKS)
    since = steps(mixed[(start or 0) * rows :, 0])
    frequency_hz = peak_hz(
        since, frequency_hz, min(0.01 + 0.5 * rate_hz / len(since), frequency_hz / 4), rate_hz
    )
    return Envelope(envelope(mixed, frequency_hz, rate_hz, rows)[:, 0], rows / rate_hz, frequency_hz, start)


def steadiness(swing: Envelope) -> float:
    """Whether it jitters about a steady phasor, or takes a random walk."""
    return forced_nats(swing.blocks, swing.onset, 2 * np.pi * swing.frequency_hz * swing.block_s)


def held_size(swing: Envelope) -> float:
    """Random pushes move a natural swing's size as much as its phase. A force may hold its size and drift."""
    z = swing.blocks[swing.onset :]
    moves = (z[1:] - z[:-1]) * np.exp(-1j * np.angle(z[1:] + z[:-1]))
    moves = moves[np.isfinite(moves)]
    if len(moves) < MIN_BLOCKS or not moves.imag.var() > moves.real.var() > 0:
        return 0.0
    along, across = moves.real.var(), moves.imag.var()
    return max(float(len(moves) / 2 * np.log((along + across) ** 2 / (4 * along * across))) - 2, 0.0)


def has_moved(swing: Envelope) -> bool:
    """Whether it has clearly swung at frequencies too far apart for one mode."""
    z, frequencies_hz = swing.blocks[swing.onset :], []
    for turns in np.array_split(np.nan_to_num(z[1:] * z[:-1].conj()), MOVE_PARTS):
        if len(turns) >= MIN_QUIET_BLOCKS and abs(turns.sum()) > COHERENT * np.abs(turns).sum():
            frequencies_hz.append(np.angle(turns.sum()) / (2 * np.pi * swing.block_s))
    return bool(frequencies_hz) and bool(np.ptp(frequencies_hz) > reach_hz(swing.frequency_hz))


def is_sudden(swing: Envelope, rise: float) -> bool:
    """Whether it reached so many times its earlier size within the build-up."""
    if swing.onset is None:
        return False
    early = swing.blocks[swing.onset : swing.onset + round(BUILD_UP_S / swing.block_s) + 1]
    return bool(np.any(np.abs(early) ** 2 > rise**2 * np.nanmean(np.abs(swing.blocks[: swing.onset]) ** 2)))


def steady_nepers(swing: Envelope) -> float:
    """How much it has grown at one steady rate, from the start or since it built up. Negative if it died."""
    if swing.onset is None:
        return 0.0
    starts = swing.onset + 1, swing.onset + round(BUILD_UP_S / swing.block_s)
    return max((_even_nepers(np.abs(swing.blocks[start:])) for start in starts), key=abs)


def _even_nepers(sizes: Floats) -> float:
    logs = np.log(sizes[sizes > 0])
    if len(logs) < MIN_BLOCKS:
        return 0.0
    early, late, whole = (
        float(np.polyfit(np.arange(len(part)), part, 1)[0]) for part in (*np.array_split(logs, 2), logs)
    )
    return whole * len(logs) if late * whole > 0 and abs(late) >= EVEN * abs(early) else 0.0


def has_settled(swing: Envelope) -> bool:
    """Whether it is no longer surely growing or dying away."""
    known = swing.blocks[np.isfinite(swing.blocks)]
    smooth = np.abs(np.convolve(known, [1, 2, 1], "valid"))  # deaf to a larger swing beside it
    for span_s in np.minimum(SETTLED_S, swing.age_s - BUILD_UP_S):
        sizes = smooth[-max(round(span_s / swing.block_s), 4) :]
        logs = np.log(sizes[sizes > 0])
        if len(logs) < 4:
            return False
        (slope, _), covariance = np.polyfit(np.arange(len(logs)), logs, 1, cov=True)
        (least, most), doubt = np.multiply(SETTLED_NEPERS_PER_S, swing.block_s), np.sqrt(covariance[0, 0])
        if not least - doubt <= slope <= most + doubt:
            return False
    return True


def weigh(swing: Envelope, harmonics: int, moved: bool = False) -> dict[str, float]:
    """Each piece of evidence by name. `harmonics` counts those over a tenth of the swing.

    Its steadiness and its trend say nothing once it has `moved`, since both suppose one frequency.
    """
    moved = moved or has_moved(swing)
    nepers = 0.0 if moved else abs(steady_nepers(swing))
    free = SUDDEN_FREE_NEPERS if is_sudden(swing, SUDDEN_RISE / 2) else SLOW_FREE_NEPERS
    return {
        "steadiness": 0.0 if moved else steadiness(swing),
        "moving_frequency": MOVED_NATS * moved,
        "held_size": held_size(swing),
        "sudden_start": SUDDEN_NATS * is_sudden(swing, SUDDEN_RISE),
        "steady_trend": -TREND_NATS_PER_NEPER * max(nepers - free, 0),
        "harmonics": HARMONIC_NATS * harmonics,
        "too_fast": FAST_NATS * (swing.frequency_hz > BAND_HZ[1]),
    }


def lead(
    evidence: dict[str, float], *, young: bool, settled: bool, risen: bool = True, overdue: bool = False
) -> Lead | None:
    """Which way the sum points, or None where it is too small to change any verdict."""
    total = sum(evidence.values())
    if total <= OVERTURN_NATS:
        return "surely_natural"
    if total <= (OVERDUE_NATS if overdue else NATURAL_NATS) and not young:
        return "natural"
    if total >= (FORCED_NATS if risen else FAINT_NATS) and settled and not young:
        return "forced"
    return "doubtful" if total > 0 else None
