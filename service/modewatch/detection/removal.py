"""Takes forced lines out of the slow samples, as slowly drifting phasors."""

import numpy as np
from numpy.polynomial import legendre

from modewatch.conditioning.history import History
from modewatch.detection.line import RICH, Line
from modewatch.detection.narrowband import alias_hz, drifting, peak_hz, steps
from modewatch.model.block import Complexes, Floats

# Each further degree of freedom takes some of the natural swing away with the line.
DRIFT_S = 80.0
STRONG_DRIFT_S = 25.0  # what is left of a strong line would do more harm than that
STRONG_DB = 40.0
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
    changes, known = steps(signal), np.isfinite(signal)
    frequency_hz = max(alias_hz(line.frequency_hz, rate_hz), 0.02)
    frequency_hz = peak_hz(changes, frequency_hz, 0.02, rate_hz)
    strong = line.contrast_db >= STRONG_DB
    degree = 1 + int(known.sum() / rate_hz / (STRONG_DRIFT_S if strong else DRIFT_S))
    carrier = drifting(signal, frequency_hz, rate_hz, degree)
    basis = legendre.legvander(np.linspace(-1, 1, len(signal)), degree if strong else 1)
    waves = np.ascontiguousarray(carrier[:, None] * basis).view(float) * (known & np.roll(known, 1))[:, None]
    weights = np.linalg.lstsq(waves.T @ waves, waves.T @ changes, rcond=1e-9)[0]
    return carrier * (basis @ weights.view(complex).conj())
