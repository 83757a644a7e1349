"""Takes forced lines out of the slow samples, as slowly drifting phasors."""

import numpy as np
from numpy.polynomial import legendre

from modewatch.conditioning.history import History
from modewatch.detection.line import RICH, Line
from modewatch.detection.narrowband import alias_hz, drifting, peak_hz, steps
from modewatch.detection.peaks import LONG_S
from modewatch.model.block import Complexes, Floats

# Of the drift. Each takes some of the natural swing away with the line, and so must gain far more than luck.
DEGREES = (1, 3, 6, 12, 24)
DEGREE_COST = 15.0
RICH_LUCK = 3e-4  # harmonics disturb the fit too, and multiply each error of its phase
STRONG_LUCK = 2e-5  # under this the size may drift too: what is left of such a line would do more harm
ONSET_S = (-5.0, 15.0)  # around the start, and the end as it was seen, the line is not steady
END_S = (-25.0, 15.0)
MIN_SPAN_S = 20.0


def unsteady_spans_s(line: Line, ended: bool) -> list[tuple[float, float]]:
    spans = [] if line.onset_s is None else [(line.onset_s + ONSET_S[0], line.onset_s + ONSET_S[1])]
    return [*spans, (line.seen_s + END_S[0], line.seen_s + END_S[1])] if ended or line.absent_s else spans


def remove(line: Line, samples: Floats, history: History) -> None:
    """In place, from samples that end where the slow ring does. NaN marks the rows to leave alone."""
    rate_hz, count = history.slow_hz, len(samples)
    first = 0 if line.onset_s is None else count - round((history.clock_s - line.onset_s) * rate_hz)
    rows = slice(max(first, 0), max(count - round((history.clock_s - line.seen_s) * rate_hz), 0))
    part = samples[rows]
    known = np.isfinite(part)
    whole = known.mean(axis=1) > 0.5
    if whole.sum() < MIN_SPAN_S * rate_hz or line.signal not in history.signals.names:
        part[:] = np.nan
        return
    signal = history.slow.last(count)[rows, history.signals.names.index(line.signal)].astype(float)
    signal[~whole] = np.nan
    if np.isfinite(signal).sum() < whole.sum() / 2:
        part[:] = np.nan
        return
    carrier = _carrier(signal, line, rate_hz)
    turn = carrier / np.maximum(np.abs(carrier), 1e-300)
    # A wave with sharp edges has harmonics too faint to be seen one by one, and they add up.
    numbers = {
        *line.harmonics,
        *(range(3, int(rate_hz / line.frequency_hz), 2) if len(line.harmonics) >= RICH else ()),
    }
    waves = np.column_stack([carrier, *(carrier * turn ** (number - 1) for number in sorted(numbers))]).view(
        float
    )
    changes = np.diff(waves, axis=0) * (whole[1:] & whole[:-1])[:, None]
    part -= waves @ np.linalg.lstsq(changes.T @ changes, changes.T @ steps(part)[1:], rcond=1e-9)[0]


def _carrier(signal: Floats, line: Line, rate_hz: float) -> Complexes:
    """The line's own size and phase over time, from the signal that shows it best."""
    changes, known = steps(signal), np.isfinite(signal) & np.roll(np.isfinite(signal), 1)
    span_s = known.sum() / rate_hz
    frequency_hz = peak_hz(changes, max(alias_hz(line.frequency_hz, rate_hz), 0.02), 0.02, rate_hz)
    # The share of the line's energy that one more degree would gain from the floor around it.
    luck = LONG_S / span_s * 10 ** (-line.contrast_db / 10)
    luck = max(luck, RICH_LUCK if len(line.harmonics) >= RICH else 0)
    best, best_score = np.zeros(len(signal), complex), -np.inf
    for degree in [degree for degree in DEGREES if degree == 1 or span_s >= degree * MIN_SPAN_S]:
        carrier = drifting(signal, frequency_hz, rate_hz, degree)
        basis = legendre.legvander(np.linspace(-1, 1, len(signal)), degree if luck < STRONG_LUCK else 1)
        waves = np.ascontiguousarray(carrier[:, None] * basis).view(float) * known[:, None]
        cross = waves.T @ changes
        weights = np.linalg.lstsq(waves.T @ waves, cross, rcond=1e-9)[0]
        if (score := np.log(abs(weights @ cross) + 1e-300) - DEGREE_COST * luck * degree) > best_score:
            best, best_score = carrier * (basis @ weights.view(complex).conj()), score
    return best
