"""One swing's phasor from block to block, with the grid's other modes cancelled as far as they can be."""

from typing import NamedTuple

import numpy as np

from modewatch.conditioning.buffers import FULL_S, SignalBuffers
from modewatch.model.block import Complexes, Flags, Floats
from modewatch.oscillations.images import lost_shares
from modewatch.oscillations.narrowband import (
    MIN_BLOCKS,
    PAST_S,
    TINY,
    blanked,
    block_rows,
    envelope,
    hold_s,
    onset,
    peak_hz,
    phasors,
    reach_hz,
    steps,
)

MIXED_SIGNALS = 6  # enough to cancel the two or three modes beside it
MIN_COVER = 0.9  # of the first signal's samples, for another to be mixed with it
RIDGE = 1e-5  # keeps the mix from cancelling the swing itself where there is hardly any noise
JOLT_S = 3.0  # after a disturbance, the samples say nothing of a cause


class Envelope(NamedTuple):
    """Times are on the buffers' clock."""

    blocks: Complexes
    """NaN in a gap."""
    jolts: Flags
    """The first block after each disturbance."""
    onset: int
    """The block from which the swing has been larger than before, or zero."""
    frequency_hz: float
    first_s: float
    block_s: float
    lost: float = 0.0
    """The share of the signal's samples that never came. Bridged or not, they make the blocks uneven."""


def follow(buffers: SignalBuffers, frequency_hz: float, signal: int, jolts_s: list[float]) -> Envelope | None:
    """None while there are too few samples."""
    samples, rate_hz, _ = buffers.stretch(frequency_hz, PAST_S)
    spans = [(start_s - 1, start_s + JOLT_S) for start_s in jolts_s]
    own = blanked(samples[:, _companions(buffers, frequency_hz, signal)], rate_hz, buffers.clock_s, spans)
    rows = block_rows(frequency_hz, rate_hz)
    if (mixed := _mixed(own, frequency_hz, rate_hz, rows)) is None:
        return None
    start = onset(envelope(mixed, frequency_hz, rate_hz, rows)[:, 0]) or 0
    frequency_hz = peak_hz(steps(mixed[start * rows :, 0]), frequency_hz, reach_hz(frequency_hz) / 2, rate_hz)
    blocks, block_s = envelope(mixed, frequency_hz, rate_hz, rows)[:, 0], rows / rate_hz
    known = np.flatnonzero(np.isfinite(blocks))
    if len(known) < MIN_BLOCKS:
        return None
    starts_s = buffers.clock_s - block_s * (len(blocks) - known)
    jolts = np.zeros(len(blocks), bool)
    jolts[known[1:]] = np.diff(np.searchsorted(jolts_s, starts_s)) > 0
    first = known[0]
    start, lost = max(start - first, 0), float(lost_shares(buffers, FULL_S, signal))
    return Envelope(blocks[first:], jolts[first:], start, frequency_hz, starts_s[0], block_s, lost)


def _companions(buffers: SignalBuffers, frequency_hz: float, signal: int) -> list[int]:
    """The signal, and those of its quantity that swing the most."""
    kin = np.flatnonzero(buffers.signals.quantities == buffers.signals.quantities[signal])
    kin = kin[kin != signal]
    if len(kin) >= MIXED_SIGNALS:
        latest, rate_hz, _ = buffers.stretch(frequency_hz, 2 * hold_s(frequency_hz))
        sizes = np.nan_to_num(np.abs(phasors(latest[:, kin], frequency_hz, rate_hz)))
        kin = kin[np.argsort(-sizes)[: 2 * MIXED_SIGNALS]]
    cover = np.isfinite(buffers.stretch(frequency_hz, PAST_S).samples[:, [signal, *kin]]).sum(axis=0)
    return [signal, *kin[cover[1:] >= MIN_COVER * cover[0]].tolist()][:MIXED_SIGNALS]


def _mixed(samples: Floats, frequency_hz: float, rate_hz: float, rows: int) -> Floats | None:
    """The mix of least power in which the swing is as large as in the first column."""
    changes = steps(samples)
    sizes = np.sqrt((changes**2).sum(axis=0)) + TINY
    blocks = envelope(samples, frequency_hz, rate_hz, rows) / sizes
    blocks = blocks[np.isfinite(blocks[:, 0])]
    if len(blocks) < MIN_BLOCKS or not blocks[:, 0].any():
        return None
    covariance = changes.T @ changes / np.outer(sizes, sizes) + RIDGE * np.eye(len(sizes))
    shape = blocks.T @ blocks[:, 0].conj()
    weights = np.linalg.solve(covariance, shape.real)
    return samples @ (weights * sizes[0] * abs(shape[0] / (weights @ shape)) / sizes)[:, None]
