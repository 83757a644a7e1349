"""A fast swing of critical size. It can trip a plant within seconds, so it is looked for in every second."""

import numpy as np

from modewatch.conditioning.buffers import SignalBuffers
from modewatch.oscillations.levels import Scales, levels_at
from modewatch.oscillations.narrowband import peak_hz, phasors
from modewatch.oscillations.oscillation import Oscillation

BURST_S = 1.0
LOWEST_HZ = 3.5  # with fewer cycles in that time, a swing cannot be told from a fault's first ringing


def candidate(buffers: SignalBuffers, scales: Scales) -> Oscillation | None:
    """The last second's largest fast swing, if it may be critical. It has yet to be measured."""
    rate_hz, now_s = buffers.rate_hz, buffers.clock_s
    if rate_hz < 4 * LOWEST_HZ or now_s < 2 * BURST_S:
        return None
    samples = buffers.full_since(BURST_S)
    changes = np.nan_to_num(np.diff(samples, axis=0), copy=False)
    moves = np.sqrt(np.einsum("ij,ij->j", changes, changes) / len(changes))
    signal = int(np.nan_to_num(moves / levels_at(scales, 2 * LOWEST_HZ, buffers)[2]).argmax())
    if not moves[signal] >= scales.levels[2, signal] * np.sin(np.pi * LOWEST_HZ / rate_hz):
        return None
    frequency_hz = peak_hz(changes[:, signal] * np.hanning(len(changes)), 0, rate_hz / 2, rate_hz)
    size = abs(phasors(samples[:, [signal]], frequency_hz, rate_hz)[0]) if frequency_hz >= LOWEST_HZ else 0
    if not size >= levels_at(scales, frequency_hz, buffers)[2, signal] / 2:  # noise moves as much
        return None
    name = buffers.signals.names[signal]
    return Oscillation(
        frequency_hz, name, found_s=now_s, seen_s=now_s, onset_s=now_s - BURST_S, is_sudden=True
    )
