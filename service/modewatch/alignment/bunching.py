"""Tells stamps that are too coarse or bunched from those of a stream that only loses frames."""

from collections import Counter
from dataclasses import dataclass
from typing import ClassVar, Final

import numpy as np

from modewatch.model.block import Block, Floats
from modewatch.model.limits import MAX_RATE_HZ

USUAL_RATES_HZ: Final = np.array([4, 5, 6, 10, 12, 15, 20, 24, 25, 30, 48, 50, 60, 100, 120, 200, 240.0])
FEWEST_SECONDS = 3  # whole ones with the same number of rows
SHORT_SHARE = 0.15  # of the steps are under half an interval, where stamps are too coarse
SQUEEZED = 0.97  # of an interval is the usual step at most, where a second's stamps are drawn together


@dataclass(frozen=True)
class Bunching:
    """How a stream's stamps are off."""

    JUDGED_S: ClassVar[float] = FEWEST_SECONDS + 2

    rate_hz: float
    spread_s: float
    """The most that a stamp lies before its row's true time."""


def find_bunching(recent: Block, stated_hz: float | None, known: Bunching | None) -> Bunching | None:
    """From some seconds of a stream. What is `known` stays while too many rows are lost to tell."""
    times, steps = recent.times, np.diff(recent.times)
    if len(steps) < 8 or np.mean(steps < 0) > 0.02:
        return None
    seconds = np.floor(times + 1e-4)
    whole = Counter(seconds[(seconds > seconds[0]) & (seconds < seconds[-1])].tolist())
    counts = Counter(whole.values())
    rate_hz, agreeing = max(counts.items(), key=lambda item: item[::-1], default=(0, 0))
    if stated_hz and counts[round(stated_hz)] >= min(agreeing, 1) and round(stated_hz) == stated_hz:
        rate_hz, agreeing = round(stated_hz), FEWEST_SECONDS * counts[round(stated_hz)]
    if agreeing < FEWEST_SECONDS or not 2 <= rate_hz <= MAX_RATE_HZ:
        return known if known and _is_bunched(steps * known.rate_hz) else None
    if not _is_bunched(steps * rate_hz) or (rate_hz != stated_hz and _has_other_cause(recent, rate_hz)):
        return None
    full = [times[seconds == second] for second, count in whole.items() if count == rate_hz]
    spread_s = max(float(np.ptp(np.arange(rate_hz) / rate_hz - one)) for one in full)
    return Bunching(float(rate_hz), spread_s) if spread_s * rate_hz > 0.45 else None


def _is_bunched(intervals: Floats) -> bool:
    return bool(np.mean(intervals < 0.5) >= SHORT_SHARE or np.median(intervals) < SQUEEZED)


def _has_other_cause(recent: Block, rate_hz: int) -> bool:
    """Whether frames are lost in a rhythm, or sent twice, or the rows are of several PMUs in turn."""
    steps = np.diff(recent.times)
    if not np.any(shared := steps == 0):
        shortest_s = steps[np.abs(steps / np.quantile(steps, 0.1, method="lower") - 1) < 0.25].mean()
        is_a_rate = np.any(np.abs(USUAL_RATES_HZ[USUAL_RATES_HZ <= 120] * shortest_s - 1) < 0.01)
        return bool(is_a_rate or rate_hz not in USUAL_RATES_HZ)
    if np.mean(shared) < SHORT_SHARE:
        return False
    values = np.nan_to_num(recent.values)
    moves = np.abs(np.diff(values, axis=0))
    if not moves[shared].any() and moves[~shared].any():
        return True
    # In one series, the next row is nearer than the one a whole stamp later.
    turn = round(len(steps) / np.sum(~shared))
    later = np.abs(values[turn:] - values[:-turn]).mean(axis=0)
    return bool(turn > 1 and np.any(moves.mean(axis=0) > 2 * later))
