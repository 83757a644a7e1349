"""Follows a forced line: its frequency, its size, its source, and whether it is still there."""

import numpy as np

from modewatch.conditioning.history import History
from modewatch.detection.line import Line
from modewatch.detection.narrowband import peak_hz, phasors, steps
from modewatch.detection.peaks import LONG_S, SHORT_S, Peak
from modewatch.detection.source import trace

FAST_DB = 28.0  # the rounding inside real PMUs makes lines of up to about 25 dB
PRESENT = 0.4  # of its usual size
DRIFT_DB = 24.0  # a fainter peak's frequency is as much the natural swing's
USUAL_STEP = 0.1
STILL_THERE_DB = 30.0  # a line that has shrunk but stands out this far has not ended
SETTLE_S = 10.0  # after the onset, the modes' own ringing blurs the energy flow
SOURCE_VOTES = 3


def size(line: Line, history: History) -> float:
    """The amplitude of late, in the signal's own unit. NaN if the signal is lost."""
    if line.signal not in history.signals.names:
        return np.nan
    signal = history.signals.names.index(line.signal)
    samples = history.full_since(_short_s(line))[:, signal : signal + 1]
    swing = phasors(samples, line.frequency_hz, history.rate_hz)[0]
    return float(abs(swing * history.to_channel_units(line.frequency_hz)[signal]))


def holds_steady(line: Line, history: History) -> bool:
    """Whether a fast line is large enough to matter and, unlike a burst, was there for all the last 15 s."""
    signal = history.signals.names.index(line.signal)
    if line.contrast_db < FAST_DB or line.seen_s < history.clock_s:
        return False
    parts = np.array_split(history.full_since(15)[:, [signal]], 3)
    sizes = np.abs([phasors(part, line.frequency_hz, history.rate_hz) for part in parts])
    return bool(sizes.min() > PRESENT * sizes.max() and size(line, history) > history.least_swings[signal])


def follow(line: Line, history: History, peaks: list[Peak], thorough: bool) -> None:
    peak = next((peak for peak in peaks if line.near(peak.frequency_hz)), None)
    amplitude = size(line, history)
    if np.isnan(amplitude):
        _move(line, history, peak)
        return
    if peak and peak.contrast_db >= DRIFT_DB and not line.absent_s:
        signal = history.full_since(2 * _short_s(line))[:, history.signals.names.index(line.signal)]
        changes = steps(signal) * np.hanning(len(signal))
        line.frequency_hz = peak_hz(changes, peak.frequency_hz, 1 / peak.window_s, history.rate_hz)
        amplitude = size(line, history)
    line.amplitude = amplitude
    if peak and peak.contrast_db >= STILL_THERE_DB and peak.window_s <= LONG_S <= line.absent_s + 10:
        line.usual_amplitude = amplitude
    if amplitude < PRESENT * line.usual_amplitude:
        line.absent_s += min(history.new_slow / history.slow_hz, 5)
        return
    line.absent_s, line.seen_s = 0.0, history.clock_s
    line.contrast_db = peak.contrast_db if peak else line.contrast_db
    # While it fades, the energy flow is that of the modes ringing down.
    if amplitude > 0.8 * line.usual_amplitude and (thorough or len(line.source_votes) < SOURCE_VOTES):
        _vote(line, history)
    line.usual_amplitude += USUAL_STEP * (amplitude - line.usual_amplitude)


def _move(line: Line, history: History, peak: Peak | None) -> None:
    """To another signal when its own is lost. With none at all there is no telling that it ended."""
    if peak:
        line.signal = history.signals.names[peak.signal]
        line.amplitude = line.usual_amplitude = float(np.nan_to_num(size(line, history)))
    elif np.isfinite(history.full_since(LONG_S)).all(axis=0).any():
        line.absent_s += min(history.new_slow / history.slow_hz, 5)


def _vote(line: Line, history: History) -> None:
    span_s = LONG_S if line.onset_s is None else max(history.clock_s - line.onset_s - SETTLE_S, SETTLE_S)
    source, line.ranking = trace(history, line.frequency_hz, span_s)
    first = not line.source_votes
    line.source_votes = [*line.source_votes, source][-SOURCE_VOTES:]
    agreed = len(set(line.source_votes[-2:] if line.source is None else line.source_votes)) == 1
    # A name is given up for another name, or once its station no longer leads.
    leads = bool(line.ranking) and line.ranking[0][0] == line.source
    if first or (agreed and (source or not leads)):
        line.source = source


def _short_s(line: Line) -> float:
    return max(SHORT_S, 3 / line.frequency_hz)
