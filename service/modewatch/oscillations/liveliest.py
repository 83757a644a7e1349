"""Where a large zone is searched at the full rate. Its slow ring is always searched whole."""

import numpy as np

from modewatch.conditioning.buffers import FULL_S, SignalBuffers
from modewatch.model.block import Ints
from modewatch.oscillations.narrowband import TINY, steps

MOST_LIVELY = 64
LIVELY_S = 2.0  # several cycles of any fast swing
TURNS, TURN_S = 13, 5  # the others take turns, so that each is searched about once a minute


def liveliest(buffers: SignalBuffers, among: Ints, with_turns: bool = False) -> Ints:
    """Those that move the most beside others of their quantity or their own past, or all of a few."""
    if len(among) <= 2 * MOST_LIVELY:
        return among
    samples, rows = buffers.full_since(FULL_S), round(LIVELY_S * buffers.rate_hz)
    usual, moves = ((steps(part) ** 2).sum(axis=0)[among] for part in (samples[:rows], samples[-rows:]))
    usual[usual == 0], quantities = np.inf, buffers.signals.quantities[among]
    for quantity in np.unique(quantities):
        alike = quantities == quantity
        usual[alike] = np.minimum(usual[alike], np.median(moves[alike]) + TINY)
    lively, turn = among[np.argsort(-moves / usual)[:MOST_LIVELY]], round(buffers.clock_s / TURN_S) % TURNS
    return np.union1d(lively, among[turn::TURNS]) if with_turns else np.sort(lively)
