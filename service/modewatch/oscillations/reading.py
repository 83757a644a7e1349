"""Why does it swing? What the chain of stretches makes of a swing's envelope.

The evidence is one score, above zero for a force. A swing is forced from FORCED_NATS, as the mean of two
readings in a row, and each harmonic that keeps to its phase adds HARMONIC_NATS. It is natural from
NATURAL_NATS under zero. `steps` asks for more to overturn a verdict, and `modes.weakness` for less where a
mode is surely weak.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, softmax

from modewatch.model.block import Complexes, Floats
from modewatch.oscillations.following import Envelope
from modewatch.oscillations.narrowband import MIN_BLOCKS, TINY, mean_square
from modewatch.oscillations.stretches import (
    DRIVEN,
    FREE,
    MARGIN_STDS,
    OF_A_SWING,
    PAUSED,
    QUIET,
    RESTLESS,
    ROUGH,
    Chain,
    Figure,
    Kind,
    Normal,
    log_odds,
    quiet_fits,
)

# `python -m benchmarks.thresholds` gives the least that each may be, from the rates of error that it states.
FORCED_NATS, NATURAL_NATS, SUSTAINED_NATS = 8.0, 3.0, 4.0

HARMONIC_NATS = 4.0  # for a force, from each: two make a verdict where the chain is in two minds
USUAL_DAMPING, DAMPING_RANGE = 0.1, 2.2  # a healthy mode has the first, give or take this factor
DAMPINGS = USUAL_DAMPING * DAMPING_RANGE ** np.linspace(-1, 1, 7)
NOISES = (-0.15, 0.3, 2.0, 30.0)  # beside the drive: from a mode that is seen alone to no mode at all
LEAKS = (3e-5, 3e-3)  # of a large swing's power: rounding alone, or other modes that ring with it
RULED_OUT_NATS, TRIED_BLOCKS = 12.0, 60  # a normal that falls so far behind in so many blocks is given up
GROWN_NEPERS = 2.0  # a force that beats or wavers rises by less than this factor of seven
EXACT = 2e-4  # no mode's damping ratio is so exactly zero, so such a swing is never natural
LASTS_UNDER = 0.045  # the damping ratio under which a swing is sustained, and no swell of a healthy mode
UNSEEN = 0.02  # the chance that a mode which loses its damping was lost in the noise before


class Stretch(NamedTuple):
    """`start_s` is on the buffers' clock."""

    start_s: float
    family: int


class Calm(NamedTuple):
    """The envelope before the event, which is remembered once it has left the rings."""

    jitter: float
    """Its mean square move from block to block."""
    poles: tuple[float, ...]
    """The healthy pole that fits best with each of the NOISES."""
    blocks: int


class Reading(NamedTuple):
    """What is known of a swing at one moment."""

    frequency_hz: float
    stretches: tuple[Stretch, ...]
    """The likeliest way to cut it."""
    forced_nats: float
    """For a force, against a swing that only the random loads drive."""
    rough: bool
    """It fits neither."""
    sustained_nats: float
    """For a swing that lasts, against one that has ended or is only a healthy mode's."""
    damping: float
    damping_std: float
    """Of the damping ratio since the last change, should there be no force."""
    calm: Calm | None

    @property
    def damping_ci_pct(self) -> tuple[float, float]:
        margin = MARGIN_STDS * self.damping_std
        return 100 * (self.damping - margin), 100 * (self.damping + margin)

    def tells_more_than(self, later: "Reading") -> bool:
        """Whether its damping is the sharper, and still holds."""
        own, other = (Figure(reading.damping, reading.damping_std) for reading in (self, later))
        return own.std < other.std and own.agrees(other)

    def with_harmonics(self, count: int) -> "Reading":
        """The chain sees only the fundamental. A mode is a sine wave until something limits it."""
        nats = HARMONIC_NATS * count
        return self._replace(
            forced_nats=self.forced_nats + nats,
            sustained_nats=self.sustained_nats + nats,
            rough=self.rough and nats < FORCED_NATS,
        )

    @property
    def is_forced(self) -> bool:
        return self.forced_nats >= FORCED_NATS and self.sustained_nats >= SUSTAINED_NATS and not self.rough

    @property
    def is_natural(self) -> bool:
        return self.forced_nats <= -NATURAL_NATS and not self.rough


def read(swing: Envelope, calm: Calm | None = None) -> Reading | None:
    """None if the envelope does not move. `calm` is that of an earlier reading."""
    moves = np.abs(np.diff(swing.blocks)) ** 2
    if not np.any(moves > 0):
        return None
    radians = math.tau * swing.frequency_hz * swing.block_s
    calm = calm or _calm(swing.blocks[: max(swing.onset - 1, 0)], radians)
    chains, chances = _run(swing, _chains(swing, calm, mean_square(moves), radians))

    weights = np.array(
        [chain.stretches["weight"] * chance for chain, chance in zip(chains, chances, strict=True)]
    )
    families = np.broadcast_to(chains[0].kinds["family"][:, None], weights.shape)
    decays, deviations = np.array([chain.decays() for chain in chains]).swapaxes(0, 1)
    # What has grown so far at one rate has lost its damping, however hard it is driven.
    ages = len(swing.blocks) - np.array([chain.stretches["start"] for chain in chains])
    has_grown = (decays + MARGIN_STDS * deviations) * ages < -GROWN_NEPERS
    families = np.where((families == ROUGH) & has_grown, FREE, families)
    of_family = np.bincount(families.ravel(), weights.ravel())
    undriven = weights * np.isin(families, (QUIET, FREE, ROUGH))
    lasts = of_family[DRIVEN] + (undriven * ndtr((LASTS_UNDER * radians - decays) / deviations)).sum()
    undriven /= undriven.sum() + TINY
    decay = (undriven * decays).sum()
    std = math.sqrt((undriven * (deviations**2 + (decays - decay) ** 2)).sum())
    forced_nats = log_odds(of_family[DRIVEN] + of_family[PAUSED], of_family[FREE] + of_family[QUIET])
    if abs(decay) + std < EXACT * radians:
        forced_nats = max(forced_nats, 0.0)
    path = chains[int(chances.argmax())].path()
    return Reading(
        frequency_hz=swing.frequency_hz,
        stretches=tuple(Stretch(swing.first_s + block * swing.block_s, family) for block, family in path),
        forced_nats=forced_nats,
        rough=bool(of_family[ROUGH] > 1 / 2),
        sustained_nats=log_odds(lasts, 1 - lasts),
        damping=float(decay / radians),
        damping_std=std / radians,
        calm=calm,
    )


def _calm(blocks: Complexes, radians: float) -> Calm | None:
    moves = np.abs(np.diff(blocks)) ** 2
    if (count := int(np.count_nonzero(moves > 0))) < MIN_BLOCKS:
        return None
    poles = np.exp(-DAMPINGS * radians)
    unusual = (np.log(DAMPINGS / USUAL_DAMPING) / math.log(DAMPING_RANGE)) ** 2
    best = [poles[np.argmax(quiet_fits(blocks, poles, noise)[0] - unusual)] for noise in NOISES]
    return Calm(mean_square(moves), tuple(map(float, best)), count)


def _chains(swing: Envelope, calm: Calm | None, jitter: float, radians: float) -> list[tuple[Chain, float]]:
    """A chain for each normal that the grid may have, with the size of its drive.

    Where no calm was seen, the swing's own `jitter` stands in for it, and holds the drive only loosely.
    """
    if calm:
        jitter, held, normals = calm.jitter, float(calm.blocks), list(zip(calm.poles, NOISES, strict=True))
    else:
        held, normals = 1.0, [(math.exp(-own * radians), noise) for own in DAMPINGS[1::3] for noise in NOISES]
    is_large = LEAKS[-1] * np.nanmax(np.abs(swing.blocks)) ** 2 > jitter / 2
    chains = []
    for pole, noise in normals:
        unit = math.sqrt(jitter / quiet_fits(swing.blocks[:0], np.array([pole]), noise)[1].item())
        kinds = tuple(_in_noise(kind, noise) for kind in OF_A_SWING)
        for leak in (LEAKS[0], LEAKS[1] + swing.lost**2 / 4) if is_large else LEAKS[:1]:
            chains.append((Chain(kinds, Normal(pole, noise, leak, held), radians, swing.block_s), unit))
    return chains


def _in_noise(kind: Kind, noise: float) -> Kind:
    """Away from any mode that was seen, lost damping is unlikely, and a restless force mimics nothing."""
    if kind.family == FREE and noise == NOISES[-1]:
        return kind._replace(share=UNSEEN * kind.share)
    return kind._replace(share=kind.share / UNSEEN) if kind is RESTLESS and noise > 1 else kind


def _run(swing: Envelope, chains: list[tuple[Chain, float]]) -> tuple[list[Chain], Floats]:
    """Those that are not ruled out on the way, and the chance of each."""
    turns = _turns(swing.blocks)
    for first in range(0, len(turns), TRIED_BLOCKS):
        rows = slice(first, first + TRIED_BLOCKS)
        for chain, unit in chains:
            chain.update(swing.blocks[rows] / unit, swing.jolts[rows], turns[rows] * unit)
        known = np.isfinite(swing.blocks[: rows.stop]).sum()
        nats = np.array([chain.nats - 2 * known * math.log(unit) for chain, unit in chains])
        likely = nats > nats.max() - RULED_OUT_NATS
        chains, nats = [pair for pair, keep in zip(chains, likely, strict=True) if keep], nats[likely]
    return [chain for chain, _ in chains], softmax(nats)


def _turns(blocks: Complexes) -> Floats:
    """The density of each block's place across the swing, where nothing is known of its frequency.

    The turn from one block to the next is taken to change by about as much as it has lately.
    """
    bends = np.abs(np.angle(blocks[2:] * blocks[1:-1].conj() ** 2 * blocks[:-2]))
    bends = np.concatenate([[np.nan, np.nan], bends])
    lately = (
        np.convolve(np.nan_to_num(bends, nan=1), [0, *np.ones(MIN_BLOCKS) / MIN_BLOCKS])[: len(bends)] + TINY
    )
    density = lately / (np.pi * (lately**2 + bends**2))
    return np.nan_to_num(density, nan=1 / math.tau) / (np.abs(blocks) + TINY)
