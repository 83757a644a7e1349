"""Takes forced oscillations out of the slow samples, as slowly drifting phasors."""

import math
from itertools import compress, pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy import fft

from modewatch.conditioning.buffers import SignalBuffers
from modewatch.model.block import Complexes, Floats
from modewatch.oscillations.narrowband import Span, alias_hz, peak_hz, steps, turning
from modewatch.oscillations.oscillation import Oscillation
from modewatch.oscillations.stretches import PAUSED, QUIET

# Of the drift. Each takes some of the natural swing away with the force, and so must gain far more than luck.
DEGREES = (1, 3, 6, 12, 24)
DEGREE_COST = 10.0
BESIDE_HZ = (0.015, 0.04)
RICH_LUCK = 3e-4  # harmonics disturb the fit too, and multiply each error of its phase
STRONG_LUCK = 2e-5  # under this the size may drift too: what is left of such a force would do more harm
CHANGE_S = (-5.0, 15.0)  # around a change of the force, the modes ring
MIN_SPAN_S = 20.0


def unsteady_spans_s(forced: Oscillation) -> list[Span]:
    edges_s = sorted({edge_s for span in _steady_spans_s(forced) for edge_s in span if math.isfinite(edge_s)})
    return [(edge_s + CHANGE_S[0], edge_s + CHANGE_S[1]) for edge_s in edges_s]


def remove(forced: Oscillation, samples: Floats, buffers: SignalBuffers) -> None:
    """In place, from samples that end where the slow ring does. NaN marks the rows to leave alone."""
    for span in _steady_spans_s(forced):
        first, last = np.clip(
            len(samples) - (buffers.clock_s - np.array(span)) * buffers.slow_hz, 0, len(samples)
        )
        if (rows := slice(round(first), round(last))).start < rows.stop:
            _remove_from(rows, forced, samples, buffers)


def _steady_spans_s(forced: Oscillation) -> list[Span]:
    """The stretches in which the force is on. The changes of one too small to matter are mostly noise's."""
    began_s = -math.inf if forced.onset_s is None else forced.onset_s
    ended_s = forced.seen_s if forced.stage == "ended" else math.inf
    later = [stretch for stretch in forced.stretches[1:] if began_s + CHANGE_S[1] < stretch.start_s < ended_s]
    if not (forced.is_loud or (forced.size and forced.size.least.latest >= 1)):
        later = []
    edges_s = [began_s, *(stretch.start_s for stretch in later), ended_s]
    is_on = [True, *(stretch.family not in (QUIET, PAUSED) for stretch in later)]
    return list(compress(pairwise(edges_s), is_on))


def _remove_from(rows: slice, forced: Oscillation, samples: Floats, buffers: SignalBuffers) -> None:
    rate_hz, count = buffers.slow_hz, len(samples)
    part = samples[rows]
    known = np.isfinite(part)
    whole = known.mean(axis=1) > 0.5
    if whole.sum() < MIN_SPAN_S * rate_hz or forced.signal not in buffers.signals.places:
        part[:] = np.nan
        return
    signal = buffers.slow.last(count)[rows, buffers.signals.places[forced.signal]].astype(float)
    signal[~whole] = np.nan
    if np.isfinite(signal).sum() < whole.sum() / 2:
        part[:] = np.nan
        return
    carrier = _carrier(signal, forced, rate_hz)
    turn = carrier / np.maximum(np.abs(carrier), 1e-300)
    numbers = [number for number in forced.numbers() if number * forced.frequency_hz < buffers.slow_reach_hz]
    waves = np.column_stack([carrier, *(carrier * turn ** (number - 1) for number in numbers)]).view(float)
    changes = np.diff(waves, axis=0) * (whole[1:] & whole[:-1])[:, None]
    part -= waves @ np.linalg.lstsq(changes.T @ changes, changes.T @ steps(part)[1:], rcond=1e-9)[0]


def _carrier(signal: Floats, forced: Oscillation, rate_hz: float) -> Complexes:
    """The force's own size and phase over time, from the signal that shows it best."""
    changes, known = steps(signal), np.isfinite(signal) & np.roll(np.isfinite(signal), 1)
    span_s = known.sum() / rate_hz
    frequency_hz = peak_hz(changes, max(alias_hz(forced.frequency_hz, rate_hz), 0.02), 0.02, rate_hz)
    # The share of the force's energy that one more degree would gain from the floor around it.
    luck = max(_luck(changes, frequency_hz, rate_hz), RICH_LUCK if forced.is_rich else 0)
    best, best_score = np.zeros(len(signal), complex), -np.inf
    for degree in DEGREES:
        if degree > 1 and (span_s < degree * MIN_SPAN_S or DEGREE_COST * luck * degree > 1):
            break
        carrier = _drifting(signal, frequency_hz, rate_hz, degree)
        basis = legendre.legvander(np.linspace(-1, 1, len(signal)), degree if luck < STRONG_LUCK else 1)
        waves = np.ascontiguousarray(carrier[:, None] * basis).view(float) * known[:, None]
        cross = waves.T @ changes
        weights = np.linalg.lstsq(waves.T @ waves, cross, rcond=1e-9)[0]
        if (score := np.log(abs(weights @ cross) + 1e-300) - DEGREE_COST * luck * degree) > best_score:
            best, best_score = carrier * (basis @ weights.view(complex).conj()), score
    return best


def _luck(changes: Floats, frequency_hz: float, rate_hz: float) -> float:
    """From the spectrum close beside the force, where a mode that it resonates with is still high."""
    taper = np.hanning(len(changes))
    power = np.abs(fft.rfft(changes * taper)) ** 2
    bins = np.abs(np.arange(len(power)) - frequency_hz / rate_hz * len(changes))
    near, far = (max(hz / rate_hz * len(changes), least) for hz, least in zip(BESIDE_HZ, (3, 7), strict=True))
    return float(np.median(power[(bins > near) & (bins <= far)]) / (power[bins <= near].sum() / 1.5 + 1e-300))


def _drifting(signal: Floats, frequency_hz: float, rate_hz: float, degree: int) -> Complexes:
    """A carrier of unit size whose phase is the polynomial that follows the signal's best."""
    smooth_s = max(min(len(signal) / rate_hz / degree, MIN_SPAN_S), 2 / frequency_hz)
    taper = np.hanning(min(round(smooth_s * rate_hz) | 1, (len(signal) - 1) | 1) + 2)[1:-1]
    carrier = turning(frequency_hz, rate_hz, len(signal))
    near = np.convolve(steps(signal) * carrier.conj(), taper, "same")
    known = np.convolve(np.isfinite(signal), taper, "same") > taper.sum() / 2
    basis = legendre.legvander(np.linspace(-1, 1, len(signal)), degree)
    weighted = basis[known].T * np.abs(near[known]) ** 2
    weights = np.linalg.lstsq(weighted @ basis[known], weighted @ np.unwrap(np.angle(near[known])))[0]
    return np.exp(1j * basis @ weights) * carrier
