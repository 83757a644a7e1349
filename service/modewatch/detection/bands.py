"""Each signal's swing in four frequency bands, and what is normal for it."""

from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.signal import butter, sosfilt

from modewatch.conditioning.history import History
from modewatch.conditioning.layout import carry
from modewatch.conditioning.ring import Singles
from modewatch.detection.narrowband import peak_hz
from modewatch.model.block import Flags, Floats


class Band(NamedTuple):
    low_hz: float
    high_hz: float
    pieces: int
    """How many make one reading of the swing: enough for about half a cycle."""
    learn_s: float
    """Before its normal counts."""


PIECE_S = 2.5
BANDS = {
    "governor": Band(0.01, 0.15, 10, 300),
    "inter_area": Band(0.15, 1, 1, 25),
    "local": Band(1, 5, 1, 25),
    "fast": Band(5, np.inf, 1, 25),
}
ORDER = 3
READINGS = 3  # in a row: the filters ring through two after a step
KEPT_PIECES = 30
SUSTAINED = 0.5  # of the largest of those readings, in power: under it the swing is dying away
GROWTH = 1.3  # in power, from each 10 s to the next, three times
NORMAL_S = 600.0
RELOADED = 5.0  # a level this many times its normal makes the signal learn anew
SLOW_LEARNING = 0.1  # during an alarm, which must not become the new normal too soon
MOST_LEARNED = 4.0  # times the normal power, so that one event moves it little


class Bands:
    """Arrays are bands × signals, in each signal's own unit."""

    def __init__(self) -> None:
        self.names: tuple[str, ...] = ()
        self.rate_hz = 0.0
        self.sections = np.zeros((len(BANDS), ORDER, 6))
        self.filters = np.zeros((len(BANDS), 2 * ORDER + 1, 0))
        self.pieces = np.zeros((KEPT_PIECES, len(BANDS), 0))  # mean squares, the newest last
        self.normal, self.learned_s = np.zeros((2, len(BANDS), 0))
        self.normal_level = np.zeros(0)
        self.rms, self.lasting_rms, self.usual_rms = np.zeros((3, len(BANDS), 0))
        """The latest reading; the lowest of the last few unless it is dying away; and the normal."""

    def update(self, history: History, alarmed: bool) -> None:
        if (history.signals.names, history.rate_hz) != (self.names, self.rate_hz):
            self._arrange(history)
        samples = history.full.last(history.new_full)
        count = max(round(len(samples) / self.rate_hz / PIECE_S), 1)
        new = _powers(samples, count, history.signals.angles, self.rate_hz, self.sections, self.filters)
        self.pieces = np.concatenate([self.pieces, new])[-KEPT_PIECES:]
        readings = np.stack(
            [
                self.pieces[-READINGS * band.pieces :, index].reshape(READINGS, band.pieces, -1).sum(axis=1)
                / band.pieces
                for index, band in enumerate(BANDS.values())
            ],
            axis=1,
        )
        self.rms = np.sqrt(readings[-1])
        self.lasting_rms = np.sqrt(readings.min(axis=0)) * (readings[-1] >= SUSTAINED * readings.max(axis=0))

        # A line that is switched in swings with its new load, and that is no oscillation.
        level = np.nan_to_num(np.abs(history.levels)) * ~history.signals.angles
        self.learned_s[:, level - 3 * np.nansum(self.rms[1:], axis=0) > RELOADED * self.normal_level] = 0
        learned = self.learned_s >= np.array([band.learn_s for band in BANDS.values()])[:, None]
        self.usual_rms = np.where(learned, np.sqrt(self.normal), np.nan)
        self._learn(new.sum(axis=0) / count, level, learned, count * PIECE_S, alarmed)

    def ratios(self, rms: Floats, history: History) -> Floats:
        """Of a swing to its normal. Zero where that is unknown or the swing is too small to matter."""
        known = (rms > history.least_swings) & (self.usual_rms > 0)
        return np.divide(rms, self.usual_rms, out=np.zeros(rms.shape), where=known)

    def growing(self, band: int, signal: int) -> bool:
        """Whether the swing goes on gaining. One that an outside force builds up levels off."""
        powers = self.pieces[-16:, band, signal].reshape(4, 4).sum(axis=1) / 4
        if list(BANDS.values())[band].pieces > 1 or not powers[0] > 0:  # too slow to tell in 40 s
            return False
        gains = np.diff(np.log(powers + 1e-300))
        return bool(gains.min() > np.log(GROWTH) and gains[-1] > gains.max() / 2)

    def frequency_hz(self, band: int, signal: int, history: History) -> float:
        """That of the largest swing that the band's filter lets through, which may lie outside the band."""
        samples = history.full_since(15 * list(BANDS.values())[band].pieces)[:, signal]
        passed = sosfilt(self.sections[band], np.nan_to_num(samples.astype(float)))
        return peak_hz(passed * np.hanning(len(passed)), self.rate_hz / 4, self.rate_hz / 4, self.rate_hz)

    def _learn(self, power: Floats, level: Floats, learned: Flags, seconds: float, alarmed: bool) -> None:
        known = power > 0
        self.learned_s = np.minimum(self.learned_s + seconds * known, NORMAL_S)
        step = known * seconds / np.maximum(self.learned_s, seconds)
        step[learned] *= SLOW_LEARNING if alarmed else 1
        power = np.where(learned, np.minimum(power, MOST_LEARNED * self.usual_rms**2), power)
        self.normal += step * (np.nan_to_num(power) - self.normal)
        self.normal_level += step[1] * (level - self.normal_level)

    def _arrange(self, history: History) -> None:
        old, self.names = self.names if history.rate_hz == self.rate_hz else (), history.signals.names
        kept = slice(len(old))
        self.filters, self.normal, self.learned_s, self.normal_level = (
            carry(values[..., kept], old, self.names, 0.0)
            for values in (self.filters, self.normal, self.learned_s, self.normal_level)
        )
        self.pieces = carry(self.pieces[..., kept], old, self.names)
        self.rate_hz = history.rate_hz
        self.sections = np.array([_sections(band, self.rate_hz) for band in BANDS.values()])


def _sections(band: Band, rate_hz: float) -> Floats:
    sections = np.tile([1.0, 0, 0, 1, 0, 0], (ORDER, 1))
    if band.low_hz >= 0.45 * rate_hz:
        return 0 * sections
    if band.high_hz >= 0.45 * rate_hz:
        high_pass = butter(ORDER, band.low_hz, "highpass", fs=rate_hz, output="sos")
        return np.concatenate([high_pass, sections])[:ORDER]
    return butter(ORDER, band[:2], "bandpass", fs=rate_hz, output="sos")


@njit(cache=True, nogil=True, fastmath={"contract"})
def _powers(
    samples: Singles, count: int, angles: Flags, rate_hz: float, sections: Floats, state: Floats
) -> Floats:
    """The mean square of each of `count` pieces, by band and signal. NaN where half a piece is missing."""
    signals = samples.shape[1]
    powers = np.zeros((count, len(sections), signals))
    known, x, y = np.empty(signals), np.empty(signals), np.empty(signals)
    for piece in range(count):
        rows = samples[piece * len(samples) // count : (piece + 1) * len(samples) // count]
        known[:] = 0
        for row in rows:
            for c in range(signals):
                known[c] += not np.isnan(row[c])
                x[c] = 0 if np.isnan(row[c]) else row[c]
            for band in range(len(sections)):
                y[:] = x
                for i, (b0, b1, b2, _, a1, a2) in enumerate(sections[band]):
                    first, second = state[band, 2 * i], state[band, 2 * i + 1]
                    for c in range(signals):
                        out = b0 * y[c] + first[c]
                        first[c], second[c] = b1 * y[c] - a1 * out + second[c], b2 * y[c] - a2 * out
                        y[c] = out
                for c in range(signals):
                    if angles[c]:  # the history holds its rate of turn: back to degrees
                        y[c] = state[band, -1, c] = (1 - 0.03 / rate_hz) * state[band, -1, c] + y[
                            c
                        ] * 360 / rate_hz
                    powers[piece, band, c] += y[c] ** 2
        for c in range(signals):
            powers[piece, :, c] /= known[c] if 2 * known[c] > len(rows) else np.nan
    return powers
